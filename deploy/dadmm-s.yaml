# Decentralized ADMM on a ring. Iterates go straight from worker to worker; the master only
# introduces neighbours and collects the result.
# Start it with: deploy/run dadmm-s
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
      fit --target disease --loss logistic --method dadmm-s --graph ring ${QUORATE_OPTIONS:-}
    volumes: ["master:/data"]
  east:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data east.csv --listen 0.0.0.0:7001 --advertise east:7001
    volumes: ["east:/data"]
  north:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data north.csv --listen 0.0.0.0:7001 --advertise north:7001
    volumes: ["north:/data"]
  south:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data south.csv --listen 0.0.0.0:7001 --advertise south:7001
    volumes: ["south:/data"]
  west:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data west.csv --listen 0.0.0.0:7001 --advertise west:7001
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
