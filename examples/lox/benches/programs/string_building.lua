local function list(item, length)
  local text = ""
  for _ = 1, length do text = text .. "<" .. item .. ">" end
  return text
end

local first = list("entry", 150)
local matches = 0
for _ = 1, 20000 do
  if list("entry", 150) == first then matches = matches + 1 end
end
print(matches)
print(first)
