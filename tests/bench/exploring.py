"""A tour of the air routes that uses most of CozoScript, as someone who is learning it would.

Where several answers are right, such as paths of equal length, a script asks only for what they
have in common.
"""

COUNTS = {
    "Airports of three countries": """?[country, count(code)] := *airport{code, country},
        is_in(country, ['FR', 'GR', 'BE'])""",
    "Regions of a country": """?[region, count(code)] := *airport{code, region, country: 'CA'}
        :order -count(code), region""",
    "Routes out, in and in all": """out[a, count(b)] := *route[a, b, _]
        into[b, count(a)] := *route[a, b, _]
        ?[code, o, i, total] := out[code, o], into[code, i], total = o + i
        :order -total, code :limit 10""",
    "Mean number of routes": """n[fr, count(fr)] := *route{fr}
        n[code, count(code)] := *airport{code}, not *route{fr: code}
        ?[mean(k), max(k), variance(k)] := n[_, k]""",
    "How many have how many routes": """n[fr, count(to)] := *route{fr, to}
        ?[k, count(fr)] := n[fr, k] :order k :limit 15""",
    "Routes of each airport, or none": """n[fr, count(to)] := *route{fr, to}
        ?[code, k] := *airport{code, country: 'AU'}, n[code, k]
        ?[code, k] := *airport{code, country: 'AU'}, not n[code, _], k = 0""",
    "Countries with one airport": """n[country, count(code)] := *airport{code, country}
        ?[country] := n[country, 1]""",
    "Busiest pairs of countries": """?[x, y, count(fr)] := *route{fr, to},
        *airport{code: fr, country: x}, *airport{code: to, country: y}, x < y
        :order -count(fr), x, y :limit 10""",
    "Longest route of each hub": """?[fr, max(dist), min(dist)] :=
        fr in ['LHR', 'SIN', 'JFK', 'DOH'], *route{fr, dist}""",
    "Highest airport of each country": """top[country, max(elev)] := *airport{country, elev}
        ?[country, code, elev] := top[country, elev], *airport{code, country, elev}, elev > 8000""",
    "Airports by hemisphere": """?[side, count(code), mean(elev)] := *airport{code, lat, lon, elev},
        side = cond(lat >= 0 && lon >= 0, 'NE', lat >= 0, 'NW', lon >= 0, 'SE', true, 'SW')""",
    "Routes of an exact length": "?[fr, to] := *route{fr, to, dist: 1000}",
    "Longer than the mean": """m[mean(dist)] := *route{fr: 'SFO', dist}
        ?[count(to)] := m[mean], *route{fr: 'SFO', to, dist}, dist > mean""",
}
STRINGS = {
    "Cities by their ending": "?[city] := *airport{city}, ends_with(city, 'ville')",
    "Cities by their initial": """?[initial, count(code)] := *airport{code, city},
        initial = first(chars(city))""",
    "Codes that read the same backwards": """?[code] := *airport{code},
        code == from_substrings(reverse(chars(code)))""",
    "Codes that begin their city": """?[code, city] := *airport{code, city},
        starts_with(uppercase(city), code)""",
    "Commonest words": """?[word, count(code)] := *airport{code, desc},
        word in regex_extract(lowercase(desc), '[a-z]+') :order -count(code), word :limit 10""",
    "Names without their last word": """?[name] := *airport{desc, country: 'UK'},
        name = trim(regex_replace(desc, '(International )?Airport$', ''))""",
    "Longest names": """?[desc, n] := *airport{desc}, n = length(desc) :order -n, desc :limit 5""",
    "A range of codes": "?[code, city] := *airport{code, city}, code >= 'X', code < 'Y'",
    "A departure board": """?[line] := *route{fr: 'FRA', to, dist}, *airport{code: to, city},
        line = city ++ ' (' ++ to ++ '), ' ++ to_string(dist) ++ ' miles'""",
}
LISTS = {
    "Destinations as a list": """d[fr, collect(to)] := *route{fr, to},
        *airport{code: fr, country: 'NZ'}
        ?[fr, all] := d[fr, some], all = sorted(some)""",
    "Countries that each airport serves": """c[fr, unique(country)] := *route{fr, to},
        *airport{code: to, country}
        ?[fr, n] := c[fr, all], n = length(all) :order -n, fr :limit 10""",
    "Runways of each country": """?[country, group_count(runways)] := *airport{country, runways},
        country in ['US', 'DE', 'JP', 'BR']""",
    "Destinations in common": """d[fr, unique(to)] := fr in ['AMS', 'CDG', 'MUC'], *route{fr, to}
        ?[a, b, n] := d[a, x], d[b, y], a < b, n = length(intersection(x, y))""",
    "Nearest neighbours": """near[fr, min_cost(c)] := *route{fr, to, dist}, c = [to, dist]
        ?[fr, miles] := near[fr, c], miles = last(c), miles > 2000""",
    "Long routes, each pair once": """?[pair, dist] := *route{fr, to, dist}, dist > 8000,
        pair = sorted([fr, to])""",
    "Destinations with their miles": """d[fr, collect(leg)] := *route{fr, to, dist},
        leg = [to, dist]
        ?[fr, n] := d[fr, legs], n = length(legs)""",
    "The shortest flight of each": """?[fr, smallest_by(leg)] := *route{fr, to, dist},
        leg = [to, [dist, to]]""",
    "Airports as JSON": """?[count(code)] := *airport{code, elev}, j = {'code': code, 'elev': elev},
        j->'elev' > 1000""",
    "The legs of a trip": """?[sum(dist)] := leg in windows(['AUS', 'LHR', 'DXB', 'SYD', 'LAX'], 2),
        fr = first(leg), to = last(leg), *route{fr, to, dist}""",
}
NEGATION = {
    "Arrivals but no departures": "?[to] := *route{to}, not *route{fr: to}",
    "Only domestic flights": """abroad[fr] := *route{fr, to}, *airport{code: fr, country: a},
        *airport{code: to, country: b}, a != b
        ?[country, count(code)] := *airport{code, country}, not abroad[code]""",
    "Countries with no flight from London": """served[country] := *airport{code, city: 'London'},
        *route{fr: code, to}, *airport{code: to, country}
        ?[country] := *airport{country}, not served[country]""",
    "One stop, but not direct": """?[count_unique(c)] := *route{fr: 'MAN', to: b},
        *route{fr: b, to: c}, c != 'MAN', not *route{fr: 'MAN', to: c}""",
    "Served from every London airport": """london[code] <- [['LHR'], ['LGW'], ['STN'], ['LCY']]
        missed[to] := london[fr], *airport{code: to}, not *route{fr, to}
        ?[to] := *airport{code: to}, not missed[to]""",
}
HOPS = {
    "Two stops to a small place": """?[a, b, total] := *route['AUS', a, x], *route[a, b, y],
        *route[b, 'AGR', z], total = x + y + z :order total, a, b :limit 10""",
    "Within three flights": """one[to] := *route{fr: 'SAF', to}
        two[to] := one[fr], *route{fr, to}
        three[to] := two[fr], *route{fr, to}
        ?[count_unique(to)] := one[to] or two[to] or three[to]""",
    "Ways to fly with one stop": """?[c, count(b)] := *route{fr: 'LHR', to: b}, *route{fr: b, to: c}
        :order -count(b), c :limit 10""",
    "Between two states": """?[fr, via, to] := *airport{code: fr, region: 'US-NM'},
        *route{fr, to: via}, *route{fr: via, to}, *airport{code: to, region: 'US-HI'}""",
    "Round trips within a country": """uk[a, b] := *route[a, b, _],
        *airport{code: a, country: 'UK'}, *airport{code: b, country: 'UK'}
        ?[count(a)] := uk[a, b], uk[b, c], uk[c, a], a < b, b < c""",
    "Any ten with two stops": """?[a, b] := *route['AUS', a, _], *route[a, b, _],
        *route[b, 'LHR', _] :order a, b :limit 10""",
}
RECURSION = {
    "Cannot be reached": """seen[to] := *route{fr: 'LHR', to}
        seen[to] := seen[fr], *route{fr, to}
        ?[code] := *airport{code}, not seen[code]""",
    "Reached by short flights": """seen[to] := to = 'EDI'
        seen[to] := seen[fr], *route{fr, to, dist}, dist < 250
        ?[country, count(code)] := seen[code], *airport{code, country}""",
    "Is there a way": """way[a, b] := *route[a, b, _]
        way[a, c] := way[a, b], *route[b, c, _]
        ?[b] := way['LHR', b], b = 'YPO' :limit 1""",
    "The most flights away": """far[to, min(n)] := to = 'AUS', n = 0
        far[to, min(n)] := far[fr, m], *route{fr, to}, n = m + 1
        ?[to, n] := far[to, n], n > 5""",
    "Fewest miles": """d[to, min(miles)] := *route{fr: 'LHR', to, dist: miles}
        d[to, min(miles)] := d[fr, before], *route{fr, to, dist}, miles = before + dist
        ?[miles] := d['YPO', miles]""",
    "Fewest flights, with the path": """p[to, shortest(path)] := *route{fr: 'LHR', to},
        path = ['LHR', to]
        p[to, shortest(path)] := p[fr, before], *route{fr, to}, path = append(before, to)
        ?[n] := p['YPO', path], n = length(path)""",
    "Fewest flights, from any start": """p[a, b, shortest(path)] := *route[a, b, _], a = 'PER',
        path = [a, b]
        p[a, c, shortest(path)] := p[a, b, before], *route[b, c, _], path = append(before, c)
        ?[n, count(b)] := p['PER', b, path], n = length(path)""",
    "Fewest miles, with the path": """p[to, min_cost(c)] := *route{fr: 'AUS', to, dist},
        c = [['AUS', to], dist]
        p[to, min_cost(c)] := p[fr, best], *route{fr, to, dist},
            c = [append(get(best, 0), to), get(best, 1) + dist]
        ?[path, miles] := p['WLG', c], path = first(c), miles = last(c)""",
    "Any path": """p[to, choice(path)] := *route{fr: 'LHR', to}, path = ['LHR', to]
        p[to, choice(path)] := p[fr, before], *route{fr, to}, path = append(before, to)
        ?[count(to)] := p[to, _]""",
    "Fewest flights and fewest miles": """p[to, shortest(path), min(miles)] :=
            *route{fr: 'LHR', to, dist: miles}, path = ['LHR', to]
        p[to, shortest(path), min(miles)] := p[fr, before, so_far], *route{fr, to, dist},
            miles = so_far + dist, path = append(before, to)
        ?[n, miles] := p['YPO', path, miles], n = length(path)""",
    "Avoiding a country": """p[to, shortest(path)] := to = 'MEX', path = [to]
        p[to, shortest(path)] := p[fr, before], *route{fr, to}, *airport{code: to, country},
            country != 'US', path = concat(before, [to])
        ?[to, n] := to in ['YVR', 'NRT', 'GUM'], p[to, path], n = length(path)""",
    "Every trip of three flights": """t[to, path, miles] := *route{fr: 'SAF', to, dist: miles},
        path = ['SAF', to]
        t[to, path, miles] := t[fr, before, so_far], length(before) < 4, *route{fr, to, dist},
            !is_in(to, before), path = append(before, to), miles = so_far + dist
        ?[path, miles] := t['EDI', path, miles] :order miles, path :limit 5""",
    "Every trip within 400 miles": """t[path, miles] := path = ['BRS'], miles = 0
        t[path, miles] := t[before, so_far], fr = last(before), *route{fr, to, dist},
            miles = so_far + dist, miles <= 400, !is_in(to, before), path = append(before, to)
        ?[n, count(path)] := t[path, _], n = length(path)""",
    "Tours of an island": """hop[a, b] := *airport{code: a, region: 'US-HI'}, *route[a, b, _],
        *airport{code: b, region: 'US-HI'}
        t[b, path] := hop['HNL', b], path = ['HNL', b]
        t[b, path] := t[a, before], hop[a, b], not is_in(b, before), path = append(before, b)
        ?[max(n), count(path)] := t[b, path], hop[b, 'HNL'], n = length(path)""",
    "Paths as text": """t[to, text, n] := *route{fr: 'WLG', to}, text = 'WLG-' ++ to, n = 1
        t[to, text, n] := t[fr, before, m], m < 3, *route{fr, to}, !str_includes(before, to),
            text = concat(before, '-', to), n = m + 1
        ?[text] := t['LHR', text, _]""",
    "The shortest longest leg": """w[to, min(leg)] := *route{fr: 'LHR', to, dist: leg}
        w[to, min(leg)] := w[fr, before], *route{fr, to, dist}, leg = max(before, dist)
        ?[to, leg] := to in ['SYD', 'JFK', 'HNL'], w[to, leg]""",
}
GEOGRAPHY = {
    "Nearest to a place": """?[code, miles] := *airport{code, lat, lon},
        miles = round(3959 * haversine_deg_input(lat, lon, 48.85, 2.35))
        :order miles, code :limit 5""",
    "Inside a box": """?[code, city] := *airport{code, city, lat, lon},
        lat > 35, lat < 45, lon > -10, lon < 5""",
    "Across the equator": """?[count(fr), mean(dist)] := *route{fr, to, dist},
        *airport{code: fr, lat: a}, *airport{code: to, lat: b}, a * b < 0""",
    "Recorded and computed distances": """?[to, off] := *airport{code: 'SIN', lat: a, lon: b},
        *route{fr: 'SIN', to, dist}, *airport{code: to, lat, lon},
        off = round(abs(dist - 3959 * haversine(deg_to_rad(a), deg_to_rad(b),
                                                deg_to_rad(lat), deg_to_rad(lon))))""",
    "Airports close to each other": """de[code, lat, lon] := *airport{code, lat, lon, country: 'DE'}
        ?[a, b] := de[a, y, x], de[b, v, u], a < b, haversine_deg_input(y, x, v, u) < 0.01""",
}
DOMESTIC = """home[a, b, dist] := *airport{{code: a, country: '{0}'}}, *route[a, b, dist],
    *airport{{code: b, country: '{0}'}}
"""
ALGORITHMS = {
    "Dijkstra, one goal": """s[] <- [['JFK']]; g[] <- [['KUL']]
        ?[a, b, miles, path] <~ ShortestPathDijkstra(*route[], s[], g[])""",
    "Dijkstra, everywhere": """s[] <- [['CPT']]
        r[a, b, miles, path] <~ ShortestPathDijkstra(*route[], s[])
        ?[b, miles] := r[_, b, miles, path], length(path) > 0 :order -miles, b :limit 5""",
    "Dijkstra, between two countries": """s[code] := *airport{code, country: 'IE'}
        g[code] := *airport{code, country: 'FJ'}
        r[a, b, miles, path] <~ ShortestPathDijkstra(*route[], s[], g[])
        ?[a, min(miles)] := r[a, _, miles, _]""",
    "Dijkstra, from a whole country": """s[code] := *airport{code, country: 'AU'}; g[] <- [['LHR']]
        r[a, b, miles, path] <~ ShortestPathDijkstra(*route[], s[], g[])
        ?[a, miles] := r[a, _, miles, _]""",
    "Dijkstra, by short flights": """short[a, b, dist] := *route[a, b, dist], dist < 1500
        s[] <- [['LIS']]; g[] <- [['SIN']]
        r[a, b, miles, path] <~ ShortestPathDijkstra(short[], s[], g[])
        ?[miles] := r[_, _, miles, _]""",
    "A*": """places[code, lat, lon] := *airport{code, lat, lon}
        s[code] := code = 'HFE'
        g[code, lat, lon] := code = 'LHR', *airport{code, lat, lon}
        r[a, b, miles, path] <~ ShortestPathAStar(*route[], places[n, y, x], s[], g[goal, v, u],
            heuristic: haversine_deg_input(y, x, v, u) * 3900)
        ?[miles] := r[_, _, miles, _]""",
    "A*, a short way": """places[code, lat, lon] := *airport{code, lat, lon}
        s[] <- [['AUS']]
        g[code, lat, lon] := code = 'BZN', *airport{code, lat, lon}
        r[a, b, miles, path] <~ ShortestPathAStar(*route[], places[n, y, x], s[], g[goal, v, u],
            heuristic: haversine_deg_input(y, x, v, u) * 3900)
        ?[miles] := r[_, _, miles, _]""",
    "Yen": """s[] <- [['PEK']]; g[] <- [['SIN']]
        r[a, b, miles, path] <~ KShortestPathYen(*route[], s[], g[], k: 8)
        ?[miles] := r[_, _, miles, _]""",
    "ShortestPathBFS": """s[] <- [['OSL']]; g[] <- [['USH'], ['GKA']]
        r[a, b, path] <~ ShortestPathBFS(*route[], s[], g[])
        ?[b, n] := r[_, b, path], n = length(path)""",
    "BFS, to a code": """s[] <- [['PEK']]
        r[a, b, path] <~ BFS(*route[], *airport[code], s[], condition: code == 'LHR')
        ?[b, n] := r[_, b, path], n = length(path)""",
    "BFS, to high places": """s[] <- [['AMS']]
        high[code, elev] := *airport{code, elev}
        r[a, b, path] <~ BFS(*route[], high[code, elev], s[], condition: elev > 12000, limit: 3)
        ?[b, n] := r[_, b, path], n = length(path)""",
    "DFS": """s[] <- [['PEK']]
        r[a, b, path] <~ DFS(*route[], *airport[code], s[], condition: code == 'LHR')
        ?[a, b] := r[a, b, _]""",
    "ConnectedComponents": """r[code, part] <~ ConnectedComponents(*route[])
        size[part, count(code)] := r[code, part]
        ?[n, count(part)] := size[part, n]""",
    "StronglyConnectedComponents": """r[code, part] <~ StronglyConnectedComponents(*route[])
        ?[code] := r['LHR', main], r[code, part], part != main""",
    "PageRank": """r[code, rank] <~ PageRank(*route[a, b])
        ?[code, city] := r[code, rank], rank > 0.003, *airport{code, city}""",
    "DegreeCentrality": """?[code, all, out, into] <~ DegreeCentrality(*route[a, b])
        :order -all, code :limit 10""",
    "ClosenessCentrality": f"""{DOMESTIC.format("AU")} r[code, c] <~ ClosenessCentrality(home[])
        ?[count(code)] := r[code, c], c > 0""",
    "BetweennessCentrality": f"""{DOMESTIC.format("BR")} r[code, c] <~ BetweennessCentrality(home[])
        ?[code] := r[code, c], c > 1000""",
    "ClusteringCoefficients": """r[code, c, triangles, n] <~ ClusteringCoefficients(*route[a, b])
        ?[code, triangles] := r[code, _, triangles, _] :order -triangles, code :limit 5""",
    "Louvain": """r[labels, code] <~ CommunityDetectionLouvain(*route[a, b])
        ?[count(code)] := r[_, code]""",
    "LabelPropagation": """r[label, code] <~ LabelPropagation(*route[a, b])
        ?[count(code)] := r[_, code]""",
    "Kruskal": """r[a, b, miles] <~ MinimumSpanningForestKruskal(*route[])
        ?[count(b)] := r[_, b, _]""",
    "Prim": f"""{DOMESTIC.format("US")} s[] <- [['ORD']]
        r[a, b, miles] <~ MinimumSpanningTreePrim(home[], s[])
        ?[count(b)] := r[_, b, _]""",
    "TopSort": """east[a, b] := *route[a, b, _], *airport{code: a, lon: x, country: 'CN'},
        *airport{code: b, lon: y, country: 'CN'}, x < y
        r[i, code] <~ TopSort(east[])
        ?[count(code)] := r[_, code]""",
    "RandomWalk": """s[] <- [['ATL']]
        r[i, a, path] <~ RandomWalk(*route[], *airport[code], s[], steps: 3, iterations: 20)
        ?[count(i)] := r[i, _, _]""",
    "ReorderSort": """n[fr, count(to)] := *route{fr, to}
        ?[rank, code, k] <~ ReorderSort(n[code, k], out: [code, k], sort_by: [k, code],
            descending: true, take: 10)""",
}
LIMITS = {
    "The first routes": "?[fr, to, dist] := *route{fr, to, dist} :limit 10",
    "A later page": "?[code, desc] := *airport{code, desc} :offset 100 :limit 20",
    "Any long routes": "?[fr, to] := *route{fr, to, dist}, dist > 5000 :limit 5",
    "Are there none": "?[fr] := *route{fr, to}, fr == to, fr != 'PKN' :assert none",
}
SCRIPTS = COUNTS | STRINGS | LISTS | NEGATION | HOPS | RECURSION | GEOGRAPHY | ALGORITHMS | LIMITS
