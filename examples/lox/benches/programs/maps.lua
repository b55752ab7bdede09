local keys = {}
for i = 1, 10000 do
  keys[#keys + 1] = i * 7919
  keys[#keys + 1] = {}
end
local count = #keys
local total = 0
for _ = 1, 50 do
  local map = {}
  for i = 1, count do map[keys[i]] = 1 end
  for _ = 1, 5 do
    for i = 1, count do total = total + map[keys[i]] end
  end
  for i = 1, count do map[keys[i]] = nil end
end
print(("%g"):format(total))
