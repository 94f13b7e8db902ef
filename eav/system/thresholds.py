"""The sizes at which the code changes from one algorithm to another.

No answer depends on them. The tests turn them down, so that a few rows take the paths that are
meant for millions; so read them as `thresholds.NAME`, when they are needed.
"""

# Tuples or columns. A numpy call costs microseconds, so up to this many rows a loop is faster.
FEW_BINDINGS = 48  # in a batch that flows through a query's steps
FEW_TO_WRITE = 128  # operations on datoms
FEW_DATOMS = 24  # to seek one by one, rather than scan for
FEW_VERSIONS = 96  # of the facts that a point read of the past goes through
FEW_TO_REPORT = 128  # datoms to decode for a report
FEW_RELATION_ROWS = 12  # to write to a stored relation
FEW_TO_WRITE_DIRECTLY = 2048  # rows given in a script, to store without planning a query
SOUGHT_PER_STORED = 4  # values in the range of a dictionary bucket, above which all of it is read
FEW_TO_SPLICE = 128  # rows to splice into blocks one by one, rather than merge
FEW_TO_SPLICE_PER_BLOCK = 16  # the same, among many rows that are spread over many blocks
FEW_TO_ENCODE = 32  # values to turn into words
FEW_TO_STAGE = 256  # different values in a batch of a large load, to intern at once
FEW_TO_LOOK_UP = 32  # ids to read from the dictionary
FEW_SPANS = 8  # spans to bisect for in a block, rather than mask its rows
FEW_TO_DECODE = 256  # rows of an answer
FEW_TO_DECODE_BY_ROW = 8  # of those, if they turn out to be all integers
FEW_TO_SORT = 64  # rows to sort by value
FEW_MATCHES = 512  # matches of one binding in a join
FEW_TO_PULL = 4  # entities, from which on a pull reads an attribute at a time
FEW_TO_SPLIT_BY_TYPE = 256  # rows of a column of mixed types
SMALL_GRAPH = 1 << 19  # nodes and edges, which Python searches faster than it imports scipy
SMALL_GRAPH_WORK = 1 << 22  # the same over all the searches of one call
LOOKUP_TUPLES_FACTOR = 8  # a lookup may return this many times FEW_BINDINGS tuples
KEYED_LOOKUP_FACTOR = 3  # and this many times more where columns would need an index

# Seeking or building an index.
NUMPY_ROUND_IN_ROWS = 256  # a round of numpy calls costs as much as this many tuples
SEEK_IN_TUPLES = 12  # a seek costs as much as putting this many rows in a dict
SEEK_IN_ROWS = 200  # or as scanning and indexing this many
SEEK_IN_BLOCKS = 4  # or as stepping over this many blocks
BISECTION_IN_ROWS = 6  # finding a key in an open block costs as much as looking at this many rows
KEYS_TO_SCAN_FOR = 4  # so few keys are looked for by scanning a table
SCANS_BEFORE_INDEXING = 3  # such scans of one table
LIST_SCANS_BEFORE_HASHING = 16  # searches of one constant list
IDS_SEARCHED_PER_ROW = 16  # for a substring: up to here, all ids in the range of a batch are
SMALL_ENTITY = 128  # facts: reading them all beats a seek for each attribute
SHORT_HISTORY = 32  # versions of a row: reading them all beats seeking one

# Reading in value order, to stop early.
IDS_SORTED_UNSEEN = 128  # of a batch of the dictionary; more are first looked for in the column
IDS_WALKED_PER_ROW = 8  # to find the first few rows as tuples
ROWS_LISTED_AT_ONCE = 2048  # of the column, for each as many ids that were walked
SORT_IN_IDS_WALKED = 8  # sorting one id by its value costs as much as walking this many
TIES_READ = 48  # rows that tie with the last of a batch; more are sorted by a query of their own
BATCH_OUTPUT = 1 << 15  # rows; a batch that joins to more is taken one value at a time
SMALL_PLAN_COST = 1000  # a plan that costs no more is run whole

# Joins on comparisons.
COMPARISON_JOIN_COST = 5000  # before any row, in the units of the join order
COMPARISON_PROBE_COST = 30  # of each outer row
RANGE_SEEK_IN_ROWS = 2000  # seeking one row's range costs as much as sorting this many
RANGE_TREE_FANOUT = 8
LONG_HISTORY = 512  # versions of an entity's facts: beyond these, a past read seeks in the log

# Which kind of index. Direct addressing needs a slot for every key that could occur.
DIRECT_SLOTS_MIN = 1 << 14  # a hash index may always use this many direct slots
DIRECT_SLOTS_PER_ROW = 32
DIRECT_SLOTS_MAX = 1 << 27
DIRECT_FLAGS_MAX = 1 << 30  # the same for slots of one byte; their addresses must fit an int32
SLOTS_BEFORE_FLAGS = 1 << 18  # more direct slots are flags, if nobody needs the codes of rows
ROOMY_HASH_SLOTS = 1 << 23  # up to this size a hash table grows fourfold, and then twofold
CACHED_HASH_SLOTS = 1 << 17  # a table that fits the CPU cache is kept nearly empty
JOIN_DIRECT_SLOTS_MIN = 1 << 13
JOIN_DIRECT_SLOTS_PER_ROW = 8
JOIN_BISECTED_ROWS = 512  # up to this size, binary search beats hashing
HUB_MATCHES = 16  # a row with more matches is a hub
HUB_SAVING = 0.25  # the share of the work that expanding the other side must save

# How many rows are held in memory at once.
CELLS_READ_AT_ONCE = 3 << 18  # of the Python data that is being loaded
ROWS_SORTED_IN_MEMORY = 1 << 19  # of a large write; more go to a temporary file
CELLS_SORTED_IN_MEMORY = 1 << 22  # the same for the rows of a stored relation
ROWS_WRITTEN_AT_ONCE = 1 << 18  # from that file
BYTES_OF_VALUES_AT_ONCE = 1 << 27  # of a column of a file that is being imported
BYTES_INTERNED_AT_ONCE = 1 << 25  # of the values that have waited in a temporary file
BLOCKS_MERGED_AT_ONCE = 64
IDS_READ_AT_ONCE = 4096
ROWS_PER_BATCH = 1 << 16  # of a large table that is being indexed or sorted
ROWS_BEFORE_NARROWING = 1 << 20  # the columns of a growing table
ROWS_BEFORE_DEDUPLICATING = 1 << 21
ROWS_PER_MERGE = 1 << 18  # of sorted batches that overlap
MERGES_PER_LOT = 32  # of such batches, since each merge takes a slice of each
ROWS_BEFORE_AGGREGATING = 1 << 20
DISTINCT_ROWS_KEPT = 1 << 22  # by a step that removes repeats between joins
CALLS_BETWEEN_CHECKS = 4096  # of a Python function, before looking for a timeout

# Threads.
ROWS_PER_TASK = 1 << 14  # fewer are not worth handing to another thread
ROWS_SORTED_PER_THREAD = 1 << 17
LONG_RUN = 24  # copies of a word, from which on `repeat` is worth holding the GIL
KNOWN_PER_NEW_ROW = 3  # from which on threads look for rows in an index before they are added
TASKS_AHEAD = 4  # of the one whose result is wanted, in each stream

# How much of the change feed of stored relations is kept. A reader that needs more is told so.
COMMITS_TAIL_BYTES = 250  # of the latest commits, kept in the clock record; a reader steps over all
ROWS_TAIL_BYTES = 700  # the same, of their changes to relations
FEED_BYTES = 1 << 20
FEED_BYTES_PER_COMMIT = 1 << 18

# Live queries.
FEW_CHANGED_ROWS = 48  # of a change that stay tuples
LIVE_FEW_KEYS = 24  # rows to find in a table one by one
LIVE_TAIL_ROWS = 128  # new rows of a table that stay tuples
LIVE_ROWS_PER_TUPLE = 64  # that a query reads or derives, for each row that a table may list
LIVE_MOST_TUPLES = 8192  # that a table lists, however large the query is
LIVE_MOVING_ROUNDS = 6  # of an update, in which rows of a recursion move up in rank rather than go
LIVE_RESERVE_ROWS = 16  # the least that are kept beyond a limit
LIVE_EXACT_ROWS = 1024  # to aggregate afresh, where the order of rows decides roundings or ties
LIVE_FEW_ROWS = 4096  # that may be kept beyond need, however small the answer is
LIVE_SHARED_ROWS = 1 << 16  # of a change that is read once for all of them
LIVE_BUDGET_SHARE = 0.25  # of the time to recompute, before an incremental update gives up
LIVE_LEAST_SECONDS = 0.002  # that the update of a stratum may take in any case
LIVE_SECONDS_PER_ROW = 1e-7  # the least that a changed row costs
LIVE_LOG_ENTRY_IN_ROWS = 32  # the memory of one logged change

# Estimates, and when a plan is reconsidered.
FACTORIZE_SAMPLE = 1 << 14  # words sampled to tell whether a column has many repeats
SCATTERED_SAMPLE = 1 << 17  # the same among millions of rows that are to lose their repeats
STRING_SAMPLE = 4096  # the same for strings
BLOCKS_COUNTED = 64  # beyond these, the size of a range is extrapolated
STATISTICS_SAMPLE = 1024  # rows sampled for distinct counts
ROWS_WITHOUT_STATISTICS = 16
RANGE_ROWS_COUNTED = 16_000  # a larger range is estimated from a sample
ROWS_BEFORE_REORDERING = 256  # and again each time the stratum has grown fourfold
ROWS_BEFORE_REPLANNING = 256  # derived by a run, before it looks at whether the data has grown
LEAST_WORK_TO_RACE = 512  # rows of a recursion, below which no other direction is tried
WORK_BEFORE_RACING = 16_000  # the same over all runs, which is about what planning those costs
SMALL_RULE = 200  # estimated rows, up to which a rule called with constants is not restricted
FEW_SEEDS = 32  # wanted values, for which a rule is always restricted
CALLS_IN_DEMAND = 4  # rule calls among the atoms that compute a demand

# On a cluster.
BROADCAST_ROWS = 1 << 20  # a finished table of up to this size may be copied to every worker
ROWS_PER_EXCHANGE = 1 << 20  # that a worker derives for others before it sends them
SECONDS_BETWEEN_EXCHANGES = 0.25
HUB_SAMPLE = 2048  # rows of a table, from each worker
HUB_ROWS = 50_000  # a value that leads to less work than this is never a hub
THIN_EXCHANGE_ROWS = 2000  # an exchange of fewer costs more than deriving them
THIN_EXCHANGES = 64  # of these, before a recursion moves to one worker
ONE_WORKER_ROWS = 1 << 21  # if it and its inputs have fewer; at twice as many it is shared again
ROWS_PER_PARQUET_PART = 1 << 20
