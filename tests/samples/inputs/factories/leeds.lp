Maximize
 profit: 24 beams + 45 pipes + 46 sheets + 23 wire
Subject To
 press: 6 beams + 2 pipes + 5 sheets + 1 wire <= 400
 oven: 5 beams + 4 pipes + 2 sheets + 5 wire <= 360
 pool_steel: 4 beams + 3 pipes + 7 sheets + 3 wire <= 350
 pool_carbon: 4 beams + 3 pipes + 6 sheets + 2 wire <= 250
Bounds
 beams <= 60
 pipes <= 60
 sheets <= 60
 wire <= 60
End
