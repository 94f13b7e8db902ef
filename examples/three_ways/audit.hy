"The Hy part of the example: it reads a stored rule and a stored relation, and writes datoms."

(require lang *)

(rule (affected ?package) (needs ?package ?library) (advisories ?library _))

(defn flag-affected [db]
  (for [#(package) (query db (find ?package) (where (affected ?package)))]
    (assert-fact db package :flagged True))
  (print (why-not db (find ?package) (where (affected ?package)) ["blog"])))
