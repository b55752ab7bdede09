local total = 0
for i = 1, 2000000 do
  local list = { i, 1, 2 }
  list[#list + 1] = 3
  total = total + list[1] - i + list[4] + #list
end
print(("%g"):format(total))
