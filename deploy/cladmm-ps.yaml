# Parallel splitting: four depots schedule their vans behind one transformer. Each writes its own
# schedule into its own volume.
# Start it with: deploy/run cladmm-ps
x-example: depots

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
      schedule --grid grid.csv --objective cost --limit 800 --method cladmm-ps ${QUORATE_OPTIONS:-}
    volumes: ["master:/data"]
  east:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data east.csv --out plan
    volumes: ["east:/data"]
  north:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data north.csv --out plan
    volumes: ["north:/data"]
  south:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data south.csv --out plan
    volumes: ["south:/data"]
  west:
    <<: *node
    command: quorate-worker --master master:7000 --tls /data --data west.csv --out plan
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
