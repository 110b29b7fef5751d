"""The Lua scripts for what has to be atomic in Redis. Each gets a namespace's keys in the order of `KEYS`.

Only new entries are refused when Redis is out of memory: calculating and trimming are how it recovers.
Ticks are refused with the trades, or else values would go on at the last prices that got in.
"""

from engine.basics.times import MILLISECOND
from tickdex.log.clock import TOLERANCE

KEYS = ("state", "inputs", "outputs", "events", "latest", "leases", "saved", "memory", "writers", "status")
FULL_MS = 3000  # How long Redis counts as full after it has refused an entry.

_PRELUDE = f"""
local {", ".join(KEYS)} = unpack(KEYS)
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function text(number) return string.format('%.0f', number) end
local function before(a, b)
  local a_ms, a_n = string.match(a, '(%d+)-(%d+)')
  local b_ms, b_n = string.match(b, '(%d+)-(%d+)')
  return a_ms + 0 < b_ms + 0 or (a_ms == b_ms and a_n + 0 < b_n + 0)
end
local function holds(name, token) return redis.call('HGET', leases, name) == token end
local function note_size(name, key)
  local size, field = redis.call('HLEN', key), 'size of ' .. name
  if size > (tonumber(redis.call('HGET', state, field)) or 0) then redis.call('HSET', state, field, size) end
end
"""
# The first two of ARGV are `LogClock.expected`. Redis makes the id if its clock agrees with either.
_STAMPING = f"""
local kept, own = table.remove(ARGV, 1) + 0, table.remove(ARGV, 1) + 0
local function new_id()
  local time = now()
  if math.min(math.abs(time - kept), math.abs(time - own)) <= {TOLERANCE // MILLISECOND} then return '*' end
  local last = redis.call('XREVRANGE', inputs, '+', '-', 'COUNT', 1)[1]
  return text(math.max(kept, last and string.match(last[1], '%d+') + 0 or 0)) .. '-*'
end
"""
# The events' seqs have gaps by nature, so only a note of the oldest shows that some have been removed.
_OLDEST_EVENT = """
local function note_oldest_event()
  local noted, trimmed = unpack(redis.call('HMGET', state, 'oldest event', 'trimmed'))
  if noted and noted + 0 > trimmed + 0 then return end
  local oldest = redis.call('XRANGE', events, '-', '+', 'COUNT', 1)[1]
  if oldest then redis.call('HSET', state, 'oldest event', string.match(oldest[1], '%d+')) end
end
"""
_NEEDS_LOG = """
local position, seq = unpack(redis.call('HMGET', state, 'position', 'seq'))
if not position then return redis.error_reply('NOLOG') end
"""


def _script(body: str, *, flags: str = "flags=allow-oom", needs_log: bool = True) -> bytes:
    return f"#!lua {flags}{_PRELUDE}{_NEEDS_LOG if needs_log else ''}{body}".encode()


# ARGV: the clocks; four lists, each after its length: state, saved, latest and memory as field and value;
# then entries.
CREATE = _script(
    _STAMPING
    + """
if redis.call('EXISTS', state) == 1 then return 0 end
redis.call('DEL', inputs, outputs, events, latest, saved)
local at = 1
for _, key in ipairs({state, saved, latest, memory}) do
  local last = at + ARGV[at]
  for i = at + 1, last, 2 do redis.call('HSET', key, ARGV[i], ARGV[i + 1]) end
  at = last + 1
end
local id
for i = at, #ARGV, 3 do
  id = ARGV[i] == '*' and new_id() or ARGV[i]
  id = redis.call('XADD', inputs, id, 'by', ARGV[i + 1], 'data', ARGV[i + 2])
end
redis.call('HSET', state, 'lost', ARGV[#ARGV - 1] == 'lost' and id or '0-0')
note_size('latest', latest)
note_size('memory', memory)
return 1
""",
    needs_log=False,
)

# The log's format is the newest that an entry may have. Only an upgrade raises it, and from then on a release
# that cannot read that format refuses the whole log.
_FORMATS = """
local function format_of(payload)
  return string.sub(payload, 1, 3) == 'TXJ' and string.byte(payload, 4) or 1
end
local function upgrades(payload) return string.sub(payload, 5, 21) == '{"type":"upgrade"' end
local function too_new(payload)
  local format = format_of(payload)
  return format > 1 and format > redis.call('HGET', state, 'format') + 0
end
local function add(id, by, payload)
  id = redis.call('XADD', inputs, id, 'by', by, 'data', payload)
  if too_new(payload) then redis.call('HSET', state, 'format', format_of(payload)) end
  return id
end
"""

# ARGV: the clocks, the newest committed position that the caller knows, the entry that reports its loss, the
# writer, the number of its first payload, whether it can send earlier ones again, and the payloads.
# Returns how many of the writer's payloads the log now has, the last id, and the committed position and seq.
# A numbered payload that is too new is passed over, so that it cannot hold up the trades behind it.
APPEND = _script(
    _STAMPING
    + _FORMATS
    + f"""
local known, loss, writer, first = ARGV[1], ARGV[2], ARGV[3], ARGV[4] + 0
if first == 0 and too_new(ARGV[6]) and not upgrades(ARGV[6]) then return redis.error_reply('TOONEW') end
local full = tonumber(redis.call('HGET', state, 'full'))
if full and first == 0 and math.abs(now() - full) < {FULL_MS} then return redis.error_reply('OOM full') end
if full then redis.call('HDEL', state, 'full') end
if before(position, known) and before(redis.call('HGET', state, 'lost'), known)
    and #redis.call('XRANGE', inputs, known, known) == 0 then
  local id = redis.call('XADD', inputs, new_id(), 'by', 'lost', 'data', loss)
  redis.call('HSET', state, 'lost', before(id, known) and known or id)
end
local count, id = first - 1, false
if first > 0 then
  count = tonumber(redis.call('ZSCORE', writers, writer)) or 0
  if count < first - 1 and ARGV[5] == '1' then return {{count, id, position, seq}} end
end
for i = 6, #ARGV do
  if first + i - 6 > count then
    count = first + i - 6
    if first == 0 or not too_new(ARGV[i]) then id = add(new_id(), writer .. ':' .. text(count), ARGV[i]) end
  end
end
if first > 0 then redis.call('ZADD', writers, text(count), writer) end
return {{count, id, position, seq}}
""",
    flags="",
)

# ARGV: a writer. Returns how many of its payloads the log has, after a write for WAIT to wait on.
COUNT_APPENDED = _script(
    "redis.call('HINCRBY', state, 'confirmed', 1) return redis.call('ZSCORE', writers, ARGV[1]) or 0"
)

# A large batch can be refused where a tick would still fit, so a refusal is noted for all to heed.
NOTE_FULL = _script("redis.call('HSET', state, 'full', text(now()))")

# ARGV: each entry's id and payload.
APPEND_AT = _script(
    _FORMATS
    + """
for i = 2, #ARGV, 2 do
  if upgrades(ARGV[i]) then break end
  if too_new(ARGV[i]) then return redis.error_reply('TOONEW') end
end
local id
for i = 1, #ARGV, 2 do id = add(ARGV[i], 'history', ARGV[i + 1]) end
return id
"""
)

# ARGV: name, owner, the token held or '', milliseconds. Returns the token, or nothing while another holds it.
# A lease that begins in the future is from before Redis's clock stepped back, and counts as over.
LEASE = _script("""
local name, token = ARGV[1], ARGV[3]
if not holds(name, token) then
  local since, ends = unpack(redis.call('HMGET', leases, name .. ':since', name .. ':until'))
  if (tonumber(since) or 0) <= now() + 1000 and (tonumber(ends) or 0) > now() then return false end
  token = redis.call('HINCRBY', leases, name .. ':term', 1) .. ':' .. ARGV[2]
end
redis.call('HSET', leases, name, token, name .. ':since', text(now()))
redis.call('HSET', leases, name .. ':until', text(now() + ARGV[4]))
return token
""")

RELEASE = _script(
    "if holds(ARGV[1], ARGV[2]) then redis.call('HDEL', leases, ARGV[1], ARGV[1] .. ':until') end"
)

# ARGV of the next three scripts begins with: the token, and the id and origin of the last entry read.
_LEADS = """
if not holds('calculator', ARGV[1]) then return 'fenced' end
local entry = redis.call('XRANGE', inputs, ARGV[2], ARGV[2])[1]
if not entry or entry[2][2] ~= ARGV[3] then return 'lost' end
"""

# This write exists for WAIT to wait on. Once it is replicated, so is everything before it.
CONFIRM = _script(_LEADS + "redis.call('HINCRBY', state, 'confirmed', 1) return 'ok'")

# Further ARGV: the seq expected, the new one, the number of pages, the pages, and the latest messages.
COMMIT = _script(
    _LEADS
    + _OLDEST_EVENT
    + """
if seq ~= ARGV[4] or before(ARGV[2], position) then return 'moved' end
local last, time = 6 + 4 * ARGV[6], redis.call('HGET', state, 'time') or '0'
for i = 7, last, 4 do
  if ARGV[i + 1] + 0 > time + 0 then time = ARGV[i + 1] end
  redis.call('XADD', outputs, ARGV[i] .. '-0', 'data', ARGV[i + 2], 'time', time)
  if ARGV[i + 3] ~= '' then redis.call('XADD', events, ARGV[i] .. '-0', 'data', ARGV[i + 3]) end
end
for i = last + 1, #ARGV, 2 do redis.call('HSET', latest, ARGV[i], ARGV[i + 1]) end
redis.call('HSET', state, 'position', ARGV[2], 'seq', ARGV[5], 'time', time)
note_size('latest', latest)
note_oldest_event()
return 'ok'
"""
)

# Further ARGV: fields and values, which describe the calculator at the committed position.
SAVE = _script(
    _LEADS
    + """
if position ~= ARGV[2] then return 'moved' end
redis.call('HSET', saved, unpack(ARGV, 4))
note_size('saved', saved)
return 'ok'
"""
)

# ARGV: the position and seq archived. The entry at the position stays, for readers to recognise.
TRIM = _script(
    _OLDEST_EVENT
    + """
local keep, done = ARGV[1], ARGV[2]
if before(redis.call('HGET', state, 'archived'), keep) then redis.call('HSET', state, 'archived', keep) end
local at, at_seq = unpack(redis.call('HMGET', saved, 'position', 'seq'))
if not at then return 0 end
if before(at, keep) then keep = at end
if at_seq + 0 < done + 0 then done = at_seq end
redis.call('XTRIM', inputs, 'MINID', keep)
if done + 0 > redis.call('HGET', state, 'trimmed') + 0 then
  redis.call('XTRIM', outputs, 'MINID', done .. '-1')
  redis.call('XTRIM', events, 'MINID', done .. '-1')
  redis.call('HSET', state, 'trimmed', done)
  note_oldest_event()
end
return 1
"""
)

# ARGV: a time. Returns a seq up to which every message is earlier.
SEEK = _script(
    """
local low, high = 0, seq + 0
while low < high do
  local middle = high - math.floor((high - low) / 2)
  local page = redis.call('XRANGE', outputs, text(middle), '+', 'COUNT', 1)[1]
  if page and page[2][4] + 0 < ARGV[1] + 0 then low = middle else high = middle - 1 end
end
return text(low)
""",
    flags="flags=no-writes",
)

# ARGV: name, value, and the lease and token under which it is written, if any.
REMEMBER = _script("""
if ARGV[3] and not holds(ARGV[3], ARGV[4]) then return 0 end
redis.call('HSET', memory, ARGV[1], ARGV[2])
note_size('memory', memory)
return 1
""")

# ARGV: a process's name and status. A plain HSET would be refused just when there is most to say.
SHOW_STATUS = _script("redis.call('HSET', status, ARGV[1], ARGV[2])")

# This changes nothing, but Redis refuses it whenever it would refuse a new entry.
TAKES_ENTRIES = _script("return 1", flags="", needs_log=False)

TRIAL_WRITE = _script(
    "redis.call('HSET', leases, 'trial', '') redis.call('HDEL', leases, 'trial')", needs_log=False
)

# Returns the seq, and the latest messages as of it. A MULTI would be refused while Redis is full.
LATEST = _script("return {seq, redis.call('HVALS', latest)}", flags="flags=no-writes")

# Returns the names of the keys from which something is missing. The three hashes never shrink by themselves.
REMOVED = _script(
    """
local found = {}
local seq, trimmed, archived, oldest = unpack(
  redis.call('HMGET', state, 'seq', 'trimmed', 'archived', 'oldest event'))
if not seq then return found end
local function first(key, from) return redis.call('XRANGE', key, from, '+', 'COUNT', 1)[1] end
local function check(name, key, whole, kept_from)
  if whole and redis.call('EXISTS', key) == 1 then
    local info = redis.call('XINFO', 'STREAM', key)
    for i = 1, #info, 2 do
      if info[i] == 'max-deleted-entry-id' then whole = not before(kept_from, info[i + 1]) end
    end
  end
  if not whole then table.insert(found, name) end
end

local entry = first(inputs, archived)
check('inputs', inputs, entry and (entry[1] == archived or entry[2][2] == 'start'), archived)
local page = first(outputs, trimmed .. '-1')
local message = page and cjson.decode(string.match(page[2][2], '^[^\\n]*'))
local follows = message and (message.seq <= trimmed + 1 or message.kind == 'lost')
check('outputs', outputs, seq == trimmed or follows, trimmed .. '-0')
local noted = oldest and oldest + 0 > trimmed + 0
local event = noted and first(events, oldest)
check('events', events, not noted or (event and event[1] == oldest .. '-0'), trimmed .. '-0')
for _, hash in ipairs({{'latest', latest}, {'saved', saved}, {'memory', memory}}) do
  local size = tonumber(redis.call('HGET', state, 'size of ' .. hash[1])) or 0
  if redis.call('HLEN', hash[2]) < size then table.insert(found, hash[1]) end
end
return found
""",
    flags="flags=no-writes",
    needs_log=False,
)
