;; Who imports whom in the standard library of the running Python.
;; Run it with `make demo`, or `eav run examples/stdlib_imports.hy`.

(require lang *)
(import lang *
        ast sys sysconfig warnings
        pathlib [Path]
        eav)

;; Each top-level module or package is an entity, named by a string.

(setv library (Path (sysconfig.get-path "stdlib"))
      modules (sorted (- sys.stdlib-module-names #{"idlelib" "lib2to3" "turtledemo"})))

(defn sources [module]
  "The Python files of a module or package, without its tests and commands."
  (lfor path [#* (.glob library f"{module}.py") #* (.rglob (/ library module) "*.py")]
        :if (.isdisjoint #{"test" "tests" "__main__.py" "tool.py"}
                         (. (.relative-to path library) parts))
        path))

(defn imported [statements]
  "The modules that these statements import, outside any function, class or `if`."
  (for [node statements]
    (cond
      (isinstance node ast.Import) (for [alias node.names] (yield alias.name))
      (and (isinstance node ast.ImportFrom) (not node.level)) (yield node.module)
      (isinstance node ast.Try) (yield :from (imported node.body)))))

(defn describe [module]
  (setv texts (lfor path (sources module) (.read-bytes path))
        names (sfor text texts
                    name (imported (. (ast.parse text) body))
                    (get (.split name ".") 0)))
  {"db/id" module
   "lines" (sum (gfor text texts (.count text b"\n")))
   "imports" (sorted (- (& names (set modules)) #{module}))})

(warnings.simplefilter "ignore")
(setv db (eav.connect))
(.transact db (lfor module modules (describe module)))

;; A module needs what it imports, and all that those need.

(rule (needs ?a ?b) (?a :imports ?b))
(rule (needs ?a ?c) (?a :imports ?b) (needs ?b ?c))

;; An aggregate in a recursive rule: the fewest imports that lead from one module to another.

(rule (steps ?a ?b (min ?n)) (?a :imports ?b) (= ?n 1))
(rule (steps ?a ?c (min ?n)) (steps ?a ?b ?m) (?b :imports ?c) (= ?n (+ ?m 1)))

(rule (public ?m) (?m :lines ?n) (> ?n 0) (not (starts-with ?m "_")))

(defn ask [question answer]
  (print f"\n{question}")
  (show answer))

(ask "How large is the graph?"
  (query db (find (count-distinct ?a) (count ?b)) (where (?a :imports ?b))))

(setv module "json")
(ask f"What does {module} need, and how many imports away is it?"
  (query db
    (find ?other ?steps)
    (where (steps module ?other ?steps) (public ?other))
    (order ?steps)
    (limit 12)))

(ask "Which modules bring the most lines of Python with them?"
  (query db
    (find ?module (count ?other) (sum ?lines))
    (where (needs ?module ?other) (?other :lines ?lines))
    (order (desc (sum ?lines)))
    (limit 5)))

(ask "Which modules need themselves, through a cycle of imports?"
  (query db (find ?module) (where (needs ?module ?module) (public ?module)) (limit 10)))

(ask "Which are the largest modules that do not need re, however indirectly?"
  (query db
    (find ?module ?lines)
    (where (public ?module) (?module :lines ?lines) (not (needs ?module "re")))
    (order (desc ?lines))
    (limit 5)))

(ask "Which are the largest modules that no other imports?"
  (query db
    (find ?module ?lines)
    (where (public ?module) (?module :lines ?lines) (not (_ :imports ?module)))
    (order (desc ?lines))
    (limit 5)))

(.close db)
