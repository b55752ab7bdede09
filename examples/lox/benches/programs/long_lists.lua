local function primes(limit)
  local composite = {}
  for i = 1, limit - 1 do composite[i] = false end
  local count = 0
  for i = 2, limit - 1 do
    if not composite[i] then
      count = count + 1
      for j = i * i, limit - 1, i do composite[j] = true end
    end
  end
  return count
end

local total = 0
for _ = 1, 10 do total = total + primes(500000) end
print(("%g"):format(total))
