Minimize
 cost: 2 order_hay + 3 order_oats + 7 late_hay + 8 late_oats + [ 0.2 order_hay ^ 2 + 0.1 order_oats ^ 2 ] / 2
Subject To
 hay: order_hay + late_hay >= 22
 oats: order_oats + late_oats >= 20
 barn: order_hay + order_oats <= 35
End
