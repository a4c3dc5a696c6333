-- Runs clipdenoise on the selected pictures, and imports each DNG into its source's group.
-- docs/photographers.md says how to install it.

local dt = require "darktable"

local NAME = "clipdenoise"
local STAGES = { denoise = "denoised", declip = "declipped", merge = "merged" }
local LABELS = { "red", "yellow", "green", "blue", "purple" }
local on_windows = dt.configuration.running_os == "windows"

dt.preferences.register(NAME, "program", "string", "clipdenoise: program",
  "its full path, if it is not on darktable's PATH", NAME)

-- The words as one line in which the shell, or on Windows a batch file, sees nothing but text.
local function quoted(words)
  local parts = {}
  for _, word in ipairs(words) do
    if not on_windows then
      parts[#parts + 1] = "'" .. word:gsub("'", "'\\''") .. "'"
    elseif word:find('["\0-\31]') then
      error(word .. ": a path on Windows has no quotes or control characters: take them out", 0)
    else
      parts[#parts + 1] = '"' .. word:gsub("%%", "%%%%") .. '"'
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

-- Each of these two runs the words, and returns the exit status and the path of a log with this name.
local function in_shell(words, name)
  local log = dt.configuration.cache_dir .. "/" .. name .. ".log"
  return dt.control.execute(quoted(words) .. " 2> " .. quoted { log }), log
end

-- darktable's paths are UTF-8, but on Windows Lua's commands and file names are in the ANSI code page.
-- So the paths go into a batch file that switches to UTF-8. It lies in TEMP, which Lua gets in that code page.
local function in_batch_file(words, name)
  local lines = {
    "@echo off", "setlocal DisableDelayedExpansion", "chcp 65001 > nul", "set PYTHONIOENCODING=utf-8",
    quoted(words), "exit /b %errorlevel%", "",
  }
  local stem = (os.getenv("TEMP") or "") .. "\\" .. name
  local file = io.open(stem .. ".bat", "wb")
  if not file then error("cannot write to the folder in TEMP: set it to one with an ASCII path", 0) end
  file:write(table.concat(lines, "\r\n"))
  file:close()
  local status = dt.control.execute(string.format('""%%TEMP%%\\%s.bat" 2> "%%TEMP%%\\%s.log""', name, name))
  os.remove(stem .. ".bat")
  return status, stem .. ".log"
end

-- Returns what the program had to say, and raises that if it failed.
local function execute(words)
  local status, log = (on_windows and in_batch_file or in_shell)(words, NAME .. "-" .. math.random(1 << 30))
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
  words[#words + 1] = "--sidecar=darktable"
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
