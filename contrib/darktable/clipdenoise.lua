-- Runs clipdenoise on the selected pictures, and imports each DNG into its source's group.
-- docs/darktable.md says how to install it.

local dt = require "darktable"

local NAME = "clipdenoise"
local STAGES = { denoise = "denoised", declip = "declipped", merge = "merged" }
local LABELS = { "red", "yellow", "green", "blue", "purple" }
local on_windows = dt.configuration.running_os == "windows"

dt.preferences.register(NAME, "program", "string", "clipdenoise: program",
  "its full path, if it is not on darktable's PATH", NAME)

-- The words as one line in which the shell sees nothing but text.
local function quoted(words)
  local parts = {}
  for _, word in ipairs(words) do
    if not on_windows then
      parts[#parts + 1] = "'" .. word:gsub("'", "'\\''") .. "'"
    elseif word:find('[%%"]') then
      error("Windows cannot pass on a name with % in it: rename it", 0)
    else
      parts[#parts + 1] = '"' .. word .. '"'
    end
  end
  return table.concat(parts, " ")
end

local function content(path)
  local file = io.open(path)
  if not file then return nil end
  local text = file:read("a")
  file:close()
  return text
end

-- Returns what the program had to say, and raises that if it failed.
local function execute(words)
  local log = string.format("%s/%s-%d.log", dt.configuration.cache_dir, NAME, math.random(1 << 30))
  local line = quoted(words) .. " 2> " .. quoted { log }
  local status = dt.control.execute(on_windows and '"' .. line .. '"' or line)
  local said = (content(log) or ""):gsub("%s+$", "")
  os.remove(log)
  if status ~= 0 then error(said ~= "" and said or "clipdenoise failed", 0) end
  return said
end

local function import(path, source)
  local result = dt.database.import(path)
  result:drop_cache() -- It may have replaced an earlier result.
  result:group_with(source)
  result.rating = source.rating
  for _, label in ipairs(LABELS) do result[label] = source[label] end
  for _, tag in ipairs(dt.tags.get_tags(source)) do
    if not tag.name:find("^darktable|") then dt.tags.attach(tag, result) end
  end
end

local function path_of(image) return image.path .. "/" .. image.filename end

-- `made` has the source of each result of this run. `others` are merged into the picture.
local function process(command, image, made, others)
  local source = path_of(image)
  local target = image.path .. "/" .. image.filename:gsub("%.[^.]*$", "") .. "." .. STAGES[command] .. ".dng"
  if made[target] == source then return "" end -- A duplicate of the same file
  if made[target] then error(source .. ": another picture's result has its name: rename it", 0) end
  local program = dt.preferences.read(NAME, "program", "string")
  local words = { program ~= "" and program or NAME, command, source, "-o", target }
  for _, other in ipairs(others) do words[#words + 1] = path_of(other) end
  if command ~= "denoise" then words[#words + 1] = "--sidecar=darktable" end
  local said = execute(words)
  made[target] = source
  import(target, image)
  return said
end

-- Returns the number of pictures that were done, and the failures' messages.
local function run(command, images)
  local stopped, done, failures, made, others = false, 0, {}, {}, {}
  if command == "merge" then images, others = { images[1] }, { table.unpack(images, 2) } end
  local job = dt.gui.create_job(NAME .. " " .. command, true, function() stopped = true end)
  for number, image in ipairs(images) do
    if stopped or dt.control.ending then break end
    local ok, said = pcall(process, command, image, made, others)
    if ok then done = done + 1 else failures[#failures + 1] = tostring(said) end
    if said ~= "" then
      dt.print(tostring(said))
      dt.print_log(tostring(said))
    end
    job.percent = number / #images
  end
  job.valid = false
  local first_failure = failures[1] and "; " .. failures[1] or ""
  dt.print(string.format("clipdenoise: %d of %d done%s", done, #images, first_failure))
  return done, failures
end

dt.gui.libs.image.register_action(NAME .. "_denoise", "clipdenoise: denoise",
  function(_, images) run("denoise", images) end, "remove the noise, and import the DNG")
dt.gui.libs.image.register_action(NAME .. "_declip", "clipdenoise: declip",
  function(_, images) run("declip", images) end, "remove the noise, recover highlights, and import the DNG")
dt.gui.libs.image.register_action(NAME .. "_merge", "clipdenoise: merge selected",
  function(_, images) run("merge", images) end, "merge a burst or a bracket into its first picture, and import the DNG")

return { run = run }
