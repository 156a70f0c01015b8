Maximize
 profit: 48 beams + 53 pipes + 30 sheets + 57 wire
Subject To
 press: 3 beams + 3 pipes + 3 sheets + 5 wire <= 400
 oven: 6 beams + 5 pipes + 1 sheets + 2 wire <= 360
 pool_steel: 6 beams + 3 pipes + 3 sheets + 6 wire <= 350
 pool_carbon: 5 beams + 7 pipes + 3 sheets + 7 wire <= 250
Bounds
 beams <= 60
 pipes <= 60
 sheets <= 60
 wire <= 60
End
