local Vector = {}
Vector.__index = Vector

local function new_vector(x, y, z)
  return setmetatable({ x = x, y = y, z = z }, Vector)
end

function Vector:plus(other)
  return new_vector(self.x + other.x, self.y + other.y, self.z + other.z)
end

local sum = new_vector(0, 0, 0)
for i = 1, 2000000 do sum = sum:plus(new_vector(1, i, -2)) end
print(("%g\n%g\n%g"):format(sum.x, sum.y, sum.z))
