# Consensus ADMM: four hospitals dial one master.
# Start it with: deploy/run cadmm
x-example: hospitals

x-node: &node
  image: ${QUORATE_IMAGE:-quorate}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  master:
    <<: *node
    command: >-
      quorate-master --listen 0.0.0.0:7000 --workers 4
      fit --target disease --loss logistic --method cadmm ${QUORATE_OPTIONS:-}
  east:
    <<: *node
    command: quorate-worker --master master:7000 --data east.csv
    volumes: ["east:/data"]
  north:
    <<: *node
    command: quorate-worker --master master:7000 --data north.csv
    volumes: ["north:/data"]
  south:
    <<: *node
    command: quorate-worker --master master:7000 --data south.csv
    volumes: ["south:/data"]
  west:
    <<: *node
    command: quorate-worker --master master:7000 --data west.csv
    volumes: ["west:/data"]

volumes:
  east:
  north:
  south:
  west:

networks:
  default:
    internal: true
