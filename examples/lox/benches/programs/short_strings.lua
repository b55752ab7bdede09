local function spell(word, letters)
  if letters == 0 then
    if word == "gattacagatt" then return 1 end
    return 0
  end
  return spell(word .. "a", letters - 1) + spell(word .. "c", letters - 1)
    + spell(word .. "g", letters - 1) + spell(word .. "t", letters - 1)
end
print(spell("", 11))
