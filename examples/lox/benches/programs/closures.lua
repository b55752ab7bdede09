local function counter(count, step)
  return function()
    count = count + step
    return count
  end
end

local function twice(action)
  return function()
    action()
    return action()
  end
end

local total = 0
for i = 1, 2000000 do total = total + twice(counter(i, 3))() - i end
print(("%g"):format(total))
