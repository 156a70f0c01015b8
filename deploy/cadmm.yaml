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
      quorate-master --listen 0.0.0.0:7000 --tls /data --workers 4
      fit --target disease --loss logistic --method cadmm ${QUORATE_OPTIONS:-}
    volumes: ["master:/data"]
  east:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data east.csv
    volumes: ["east:/data"]
  north:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data north.csv
    volumes: ["north:/data"]
  south:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data south.csv
    volumes: ["south:/data"]
  west:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data west.csv
    volumes: ["west:/data"]

volumes:
  master:
  east:
  north:
  south:
  west:

networks:
  default:
    internal: true
