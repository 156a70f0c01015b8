Maximize
 profit: 57 beams + 44 pipes + 20 sheets + 45 wire
Subject To
 press: 2 beams + 3 pipes + 6 sheets + 4 wire <= 400
 oven: 5 beams + 2 pipes + 1 sheets + 5 wire <= 360
 pool_steel: 9 beams + 6 pipes + 6 sheets + 8 wire <= 350
 pool_carbon: 4 beams + 3 pipes + 5 sheets + 4 wire <= 250
Bounds
 beams <= 60
 pipes <= 60
 sheets <= 60
 wire <= 60
End
