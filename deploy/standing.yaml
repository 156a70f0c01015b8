# Four hospitals that are started once, under deploy/standing/policy.toml. The master is started
# anew for each file in deploy/standing/jobs.
# Start it with: deploy/run standing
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
      quorate-master --listen 0.0.0.0:7000 --tls /data --sites east,north,south,west
      run job.toml ${QUORATE_OPTIONS:-}
    volumes: ["master:/data"]
  east:
    <<: *node
    command: >-
      quorate-worker --serve --master master:7000 --tls /data --data east.csv
      --policy policy.toml --audit audit.log --out jobs
    volumes: ["east:/data"]
  north:
    <<: *node
    command: >-
      quorate-worker --serve --master master:7000 --tls /data --data north.csv
      --policy policy.toml --audit audit.log --out jobs
    volumes: ["north:/data"]
  south:
    <<: *node
    command: >-
      quorate-worker --serve --master master:7000 --tls /data --data south.csv
      --policy policy.toml --audit audit.log --out jobs
    volumes: ["south:/data"]
  west:
    <<: *node
    command: >-
      quorate-worker --serve --master master:7000 --tls /data --data west.csv
      --policy policy.toml --audit audit.log --out jobs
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
