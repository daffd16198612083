apiVersion: 1
datasources:
  - name: heat-twin
    uid: heat-twin
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    user: grafana
    jsonData:
      version: InfluxQL
      dbName: plant
      httpMode: POST
      timeInterval: 10s
    secureJsonData:
      password: $INFLUX_READ_PASSWORD
