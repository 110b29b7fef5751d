"""What has to be atomic in Redis. Every script gets all of a namespace's keys, in the order of `KEYS`.

Only trades are refused when Redis is out of memory: calculating and trimming are how it recovers.
"""

KEYS = ("state", "inputs", "outputs", "events", "latest", "leases", "saved", "memory", "writers", "status")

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
"""
_NEEDS_LOG = """
local position, seq = unpack(redis.call('HMGET', state, 'position', 'seq'))
if not position then return redis.error_reply('NOLOG') end
"""


def _script(body: str, *, flags: str = "flags=allow-oom", needs_log: bool = True) -> bytes:
    return f"#!lua {flags}{_PRELUDE}{_NEEDS_LOG if needs_log else ''}{body}".encode()


# ARGV: four lists, each after its length: state, saved, latest and memory as field and value; then entries.
CREATE = _script(
    """
if redis.call('EXISTS', state) == 1 then return 0 end
redis.call('DEL', inputs, outputs, events, latest, saved)
local at = 1
for _, key in ipairs({state, saved, latest, memory}) do
  local last = at + ARGV[at]
  for i = at + 1, last, 2 do redis.call('HSET', key, ARGV[i], ARGV[i + 1]) end
  at = last + 1
end
for i = at, #ARGV, 3 do redis.call('XADD', inputs, ARGV[i], 'by', ARGV[i + 1], 'data', ARGV[i + 2]) end
redis.call('HSET', state, 'lost', ARGV[#ARGV - 1] == 'lost' and text(now()) .. '-0' or '0-0')
return 1
""",
    needs_log=False,
)

# ARGV: the newest committed position that the caller knows, the entry that reports its loss, the writer, the
# number of its first payload, whether it can send earlier ones again, and the payloads.
# Returns how many of the writer's payloads the log now has, the last id, and the committed position and seq.
_APPEND = """
local known, loss, writer, first = ARGV[1], ARGV[2], ARGV[3], ARGV[4] + 0
if before(position, known) and before(redis.call('HGET', state, 'lost'), known)
    and #redis.call('XRANGE', inputs, known, known) == 0 then
  local id = redis.call('XADD', inputs, '*', 'by', 'lost', 'data', loss)
  redis.call('HSET', state, 'lost', before(id, known) and known or id)
end
local count, id = first - 1, false
if first > 0 then
  count = tonumber(redis.call('ZSCORE', writers, writer)) or 0
  if count < first - 1 and ARGV[5] == '1' then return {count, id, position, seq} end
end
for i = 6, #ARGV do
  if first + i - 6 > count then
    count = first + i - 6
    id = redis.call('XADD', inputs, '*', 'by', writer .. ':' .. text(count), 'data', ARGV[i])
  end
end
if first > 0 then redis.call('ZADD', writers, text(count), writer) end
return {count, id, position, seq}
"""
APPEND = _script(_APPEND)
APPEND_TRADES = _script(_APPEND, flags="")

# ARGV: each entry's id and payload.
APPEND_AT = _script("""
local id
for i = 1, #ARGV, 2 do id = redis.call('XADD', inputs, ARGV[i], 'by', 'history', 'data', ARGV[i + 1]) end
return id
""")

# ARGV: name, owner, the token held or '', milliseconds. Returns the token, or nothing while another holds it.
LEASE = _script("""
local name, token = ARGV[1], ARGV[3]
if not holds(name, token) then
  if (tonumber(redis.call('HGET', leases, name .. ':until')) or 0) > now() then return false end
  token = redis.call('HINCRBY', leases, name .. ':term', 1) .. ':' .. ARGV[2]
end
redis.call('HSET', leases, name, token, name .. ':until', text(now() + ARGV[4]))
return token
""")

RELEASE = _script(
    "if holds(ARGV[1], ARGV[2]) then redis.call('HDEL', leases, ARGV[1], ARGV[1] .. ':until') end"
)

# ARGV of both: the token, and the id and origin of the last entry read.
_LEADS = """
if not holds('calculator', ARGV[1]) then return 'fenced' end
local entry = redis.call('XRANGE', inputs, ARGV[2], ARGV[2])[1]
if not entry or entry[2][2] ~= ARGV[3] then return 'lost' end
"""

# A write for WAIT to wait on: once it is replicated, so is everything before it.
CONFIRM = _script(_LEADS + "redis.call('HINCRBY', state, 'confirmed', 1) return 'ok'")

# Then: the seq expected, the new one, the number of pages, the pages, and the latest messages.
COMMIT = _script(
    _LEADS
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
return 'ok'
"""
)

# Then: fields and values, which describe the calculator at the committed position.
SAVE = _script(
    _LEADS
    + """
if position ~= ARGV[2] then return 'moved' end
redis.call('HSET', saved, unpack(ARGV, 4))
return 'ok'
"""
)

# ARGV: the position and seq archived. The entry at the position stays, for readers to recognise.
TRIM = _script("""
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
end
return 1
""")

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
return 1
""")
