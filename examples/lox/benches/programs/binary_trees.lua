local Tree = {}
Tree.__index = Tree

local function new_tree(left, right)
  return setmetatable({ left = left, right = right }, Tree)
end

function Tree:size()
  if self.left == nil then return 1 end
  return 1 + self.left:size() + self.right:size()
end

local function grow(depth)
  if depth == 0 then return new_tree(nil, nil) end
  return new_tree(grow(depth - 1), grow(depth - 1))
end

local old = grow(15)
local rounds = 16384
for depth = 4, 14, 2 do
  local nodes = 0
  for _ = 1, rounds do nodes = nodes + grow(depth):size() end
  print(("%g"):format(nodes))
  rounds = rounds // 4
end
print(("%g"):format(old:size()))
