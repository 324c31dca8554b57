\ A producer sets its offer for each of four hours. The market then buys from the cheapest plants, and pays all the
\ clearing price. The market's optimality conditions are the SOS1 sets, and no multiplier has a bound.
\ The producer's income is what the demand pays, less the rivals' costs and rents. The data is made up.
Maximize
 profit:
  95 price1 - 15 own1 - 3 wind1 - 24 coal1 - 47 gas1 - 85 peaker1
    - 40 rent_wind1 - 50 rent_coal1 - 40 rent_gas1 - 60 rent_peaker1
  + 150 price2 - 15 own2 - 3 wind2 - 24 coal2 - 47 gas2 - 85 peaker2
    - 48 rent_wind2 - 50 rent_coal2 - 40 rent_gas2 - 60 rent_peaker2
  + 185 price3 - 15 own3 - 3 wind3 - 24 coal3 - 47 gas3 - 85 peaker3
    - 45 rent_wind3 - 50 rent_coal3 - 40 rent_gas3 - 60 rent_peaker3
  + 130 price4 - 15 own4 - 3 wind4 - 24 coal4 - 47 gas4 - 85 peaker4
    - 32 rent_wind4 - 50 rent_coal4 - 40 rent_gas4 - 60 rent_peaker4
Subject To
 demand1: own1 + wind1 + coal1 + gas1 + peaker1 = 95
 limit_own1: own1 + spare_own1 = 70
 margin_own1: price1 - rent_own1 + loss_own1 - offer1 = 0
 limit_wind1: wind1 + spare_wind1 = 40
 margin_wind1: price1 - rent_wind1 + loss_wind1 = 3
 limit_coal1: coal1 + spare_coal1 = 50
 margin_coal1: price1 - rent_coal1 + loss_coal1 = 24
 limit_gas1: gas1 + spare_gas1 = 40
 margin_gas1: price1 - rent_gas1 + loss_gas1 = 47
 limit_peaker1: peaker1 + spare_peaker1 = 60
 margin_peaker1: price1 - rent_peaker1 + loss_peaker1 = 85
 demand2: own2 + wind2 + coal2 + gas2 + peaker2 = 150
 limit_own2: own2 + spare_own2 = 70
 margin_own2: price2 - rent_own2 + loss_own2 - offer2 = 0
 limit_wind2: wind2 + spare_wind2 = 48
 margin_wind2: price2 - rent_wind2 + loss_wind2 = 3
 limit_coal2: coal2 + spare_coal2 = 50
 margin_coal2: price2 - rent_coal2 + loss_coal2 = 24
 limit_gas2: gas2 + spare_gas2 = 40
 margin_gas2: price2 - rent_gas2 + loss_gas2 = 47
 limit_peaker2: peaker2 + spare_peaker2 = 60
 margin_peaker2: price2 - rent_peaker2 + loss_peaker2 = 85
 demand3: own3 + wind3 + coal3 + gas3 + peaker3 = 185
 limit_own3: own3 + spare_own3 = 70
 margin_own3: price3 - rent_own3 + loss_own3 - offer3 = 0
 limit_wind3: wind3 + spare_wind3 = 45
 margin_wind3: price3 - rent_wind3 + loss_wind3 = 3
 limit_coal3: coal3 + spare_coal3 = 50
 margin_coal3: price3 - rent_coal3 + loss_coal3 = 24
 limit_gas3: gas3 + spare_gas3 = 40
 margin_gas3: price3 - rent_gas3 + loss_gas3 = 47
 limit_peaker3: peaker3 + spare_peaker3 = 60
 margin_peaker3: price3 - rent_peaker3 + loss_peaker3 = 85
 demand4: own4 + wind4 + coal4 + gas4 + peaker4 = 130
 limit_own4: own4 + spare_own4 = 70
 margin_own4: price4 - rent_own4 + loss_own4 - offer4 = 0
 limit_wind4: wind4 + spare_wind4 = 32
 margin_wind4: price4 - rent_wind4 + loss_wind4 = 3
 limit_coal4: coal4 + spare_coal4 = 50
 margin_coal4: price4 - rent_coal4 + loss_coal4 = 24
 limit_gas4: gas4 + spare_gas4 = 40
 margin_gas4: price4 - rent_gas4 + loss_gas4 = 47
 limit_peaker4: peaker4 + spare_peaker4 = 60
 margin_peaker4: price4 - rent_peaker4 + loss_peaker4 = 85
 up2: own2 - own1 <= 20
 down2: own1 - own2 <= 20
 up3: own3 - own2 <= 20
 down3: own2 - own3 <= 20
 up4: own4 - own3 <= 20
 down4: own3 - own4 <= 20
Bounds
 offer1 <= 100
 price1 free
 offer2 <= 100
 price2 free
 offer3 <= 100
 price3 free
 offer4 <= 100
 price4 free
SOS
 runs_own1: S1:: own1:1 loss_own1:2
 full_own1: S1:: spare_own1:1 rent_own1:2
 runs_wind1: S1:: wind1:1 loss_wind1:2
 full_wind1: S1:: spare_wind1:1 rent_wind1:2
 runs_coal1: S1:: coal1:1 loss_coal1:2
 full_coal1: S1:: spare_coal1:1 rent_coal1:2
 runs_gas1: S1:: gas1:1 loss_gas1:2
 full_gas1: S1:: spare_gas1:1 rent_gas1:2
 runs_peaker1: S1:: peaker1:1 loss_peaker1:2
 full_peaker1: S1:: spare_peaker1:1 rent_peaker1:2
 runs_own2: S1:: own2:1 loss_own2:2
 full_own2: S1:: spare_own2:1 rent_own2:2
 runs_wind2: S1:: wind2:1 loss_wind2:2
 full_wind2: S1:: spare_wind2:1 rent_wind2:2
 runs_coal2: S1:: coal2:1 loss_coal2:2
 full_coal2: S1:: spare_coal2:1 rent_coal2:2
 runs_gas2: S1:: gas2:1 loss_gas2:2
 full_gas2: S1:: spare_gas2:1 rent_gas2:2
 runs_peaker2: S1:: peaker2:1 loss_peaker2:2
 full_peaker2: S1:: spare_peaker2:1 rent_peaker2:2
 runs_own3: S1:: own3:1 loss_own3:2
 full_own3: S1:: spare_own3:1 rent_own3:2
 runs_wind3: S1:: wind3:1 loss_wind3:2
 full_wind3: S1:: spare_wind3:1 rent_wind3:2
 runs_coal3: S1:: coal3:1 loss_coal3:2
 full_coal3: S1:: spare_coal3:1 rent_coal3:2
 runs_gas3: S1:: gas3:1 loss_gas3:2
 full_gas3: S1:: spare_gas3:1 rent_gas3:2
 runs_peaker3: S1:: peaker3:1 loss_peaker3:2
 full_peaker3: S1:: spare_peaker3:1 rent_peaker3:2
 runs_own4: S1:: own4:1 loss_own4:2
 full_own4: S1:: spare_own4:1 rent_own4:2
 runs_wind4: S1:: wind4:1 loss_wind4:2
 full_wind4: S1:: spare_wind4:1 rent_wind4:2
 runs_coal4: S1:: coal4:1 loss_coal4:2
 full_coal4: S1:: spare_coal4:1 rent_coal4:2
 runs_gas4: S1:: gas4:1 loss_gas4:2
 full_gas4: S1:: spare_gas4:1 rent_gas4:2
 runs_peaker4: S1:: peaker4:1 loss_peaker4:2
 full_peaker4: S1:: spare_peaker4:1 rent_peaker4:2
End
