# Gives each shard a name of its own, such as heat-twin-0.heat-twin: a shard's page shows only its own assets.
apiVersion: v1
kind: Service
metadata:
  name: heat-twin
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the page is needed most while a source is down
  selector:
    app.kubernetes.io/name: heat-twin
  ports:
    - { name: http, port: 8080, targetPort: http }
