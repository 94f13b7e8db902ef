"""Strings, lists and paths on the air routes, and the first call of each algorithm, beside Cozo."""

import json
import subprocess
import sys

from tests.bench import data, engines
from tests.bench.report import best_in_turns, duration, table, timed

ROUTES = "*route{fr, to, dist}"
DESCRIBED = "*route{fr, to}, *airport{code: to, desc}"
COLUMNS = {
    "`lowercase`, `str_includes`": """?[code] := *airport{code, desc},
        str_includes(lowercase(desc), 'regional')""",
    "`uppercase`, `length`": "?[u, n] := *airport{desc}, u = uppercase(desc), n = length(desc)",
    "`concat`": f"?[leg] := {ROUTES}, leg = concat(fr, '-', to)",
    "`to_string`": f"?[leg] := {ROUTES}, leg = fr ++ ' ' ++ to_string(dist)",
    "`slice_string`": "?[s, count(desc)] := *airport{desc}, s = slice_string(desc, 0, 3)",
    "`regex_matches`": "?[code] := *airport{code, desc}, regex_matches(desc, 'Int.*Airport$')",
    "`if` on strings": f"""?[k, count(fr)] := {ROUTES},
        k = if(dist > 2000, 'long', if(fr < to, 'a', 'b'))""",
    "Pairs": f"?[pair] := {ROUTES}, pair = [fr, to]",
    "`sorted`, `first`": f"?[a, count(dist)] := {ROUTES}, a = first(sorted([fr, to]))",
    "`collect`": f"?[fr, collect(to)] := {ROUTES}",
    "`collect` of numbers": f"?[to, collect(dist)] := {ROUTES}",
    "`unique`": f"?[fr, unique(desc)] := {DESCRIBED}",
    "`collect`, then `in`": f"c[fr, collect(to)] := {ROUTES}; ?[count(x)] := c[_, l], x in l",
    "Paths by `shortest`": """p[to, shortest(path)] := *route{fr: 'AUS', to}, path = ['AUS', to]
        p[to, shortest(path)] := p[fr, before], *route{fr, to}, path = append(before, to)
        ?[to, n] := p[to, path], n = length(path)""",
    "Paths by `min_cost`": """p[to, min_cost(c)] := *route{fr: 'AUS', to, dist},
            c = [['AUS', to], dist]
        p[to, min_cost(c)] := p[fr, b], *route{fr, to, dist},
            c = [append(first(b), to), last(b) + dist]
        ?[to, cost] := p[to, c], cost = last(c)""",
    "All paths of three legs": """p[to, path] := *route{fr: 'WLG', to}, path = ['WLG', to]
        p[to, path] := p[fr, before], length(before) < 4, *route{fr, to}, !is_in(to, before),
                       path = append(before, to)
        ?[path] := p[_, path]""",
}
ENDS = "s[] <- [['AUS']]; g[] <- [['YPO']];"
PLACES = """n[code, lat, lon] := *airport{code, lat, lon}; s[] <- [['AUS']]
    g[code, lat, lon] := code = 'YPO', *airport{code, lat, lon};"""
# Each asks only for what the two engines must agree on.
FIRST_CALLS = {
    "ShortestPathDijkstra": f"""{ENDS} r[a, b, c, p] <~ ShortestPathDijkstra(*route[], s[], g[])
        ?[c] := r[_, _, c, _]""",
    "ShortestPathBFS": f"""{ENDS} r[a, b, p] <~ ShortestPathBFS(*route[], s[], g[])
        ?[n] := r[_, _, p], n = length(p)""",
    "KShortestPathYen": f"""{ENDS} r[a, b, c, p] <~ KShortestPathYen(*route[], s[], g[], k: 5)
        ?[c] := r[_, _, c, _]""",
    "ShortestPathAStar": f"""{PLACES}
        r[a, b, c, p] <~ ShortestPathAStar(*route[], n[i, y, x], s[], g[j, v, u],
        heuristic: haversine_deg_input(y, x, v, u) * 3900); ?[c] := r[_, _, c, _]""",
    "BFS": f"""{ENDS} r[a, b, p] <~ BFS(*route[], *airport[code, city], s[],
        condition: city == 'Wellington')
        ?[n] := r[_, _, p], n = length(p)""",
    "ConnectedComponents": """r[n, c] <~ ConnectedComponents(*route[])
        ?[count_unique(c)] := r[_, c]""",
    "SCC": "r[n, c] <~ SCC(*route[]); ?[count_unique(c)] := r[_, c]",
    "PageRank": "r[n, s] <~ PageRank(*route[a, b]); ?[n] := r[n, s], s > 0.003",
    "MinimumSpanningForestKruskal": """r[a, b, c] <~ MinimumSpanningForestKruskal(*route[])
        ?[count(b)] := r[_, b, _]""",
    "ClusteringCoefficients": """r[n, c, t, d] <~ ClusteringCoefficients(*route[])
        ?[max(t)] := r[_, _, t, _]""",
}


def loaded(name):
    return engines.filled(name, data.air_routes())


def normalized(rows):
    """Cozo collects in the order of its own scan."""
    return sorted([sorted(v) if type(v) is list else v for v in row] for row in rows)


def row(name, ours, theirs):
    return name, duration(ours), duration(theirs), f"{theirs / ours:.2f}"


def columns():
    both = [loaded("eavdb"), loaded("cozo")]
    for name, text in COLUMNS.items():
        works = [lambda engine=engine, text=text: engine.run(text, {}) for engine in both]
        assert normalized(works[0]()) == normalized(works[1]()) != [], name
        yield row(name, *best_in_turns(works, rounds=3))


def first_calls():
    """Each engine has a new process, in which each algorithm runs once."""
    commands = ([sys.executable, "-m", __name__, name] for name in ("eavdb", "cozo"))
    ours, theirs = (json.loads(subprocess.check_output(command)) for command in commands)
    for name in FIRST_CALLS:
        assert ours[name][1] == theirs[name][1] != [], name
        yield row(name, ours[name][0], theirs[name][0])


def main():
    if not data.air_routes_folder():
        print("Skipped functions: set AIR_ROUTES to the folder of the air routes.\n")
        return
    table(["Strings and lists", "eavdb", "Cozo", "Times as fast"], columns())
    table(["First call", "eavdb", "Cozo", "Times as fast"], first_calls())


if __name__ == "__main__":
    engine = loaded(sys.argv[1])
    print(json.dumps({name: timed(engine.run, text, {}) for name, text in FIRST_CALLS.items()}))
