# Each pod takes the assets whose keys hash to its index. Needs Kubernetes 1.28 or later, for the pod-index label.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: heat-twin
spec:
  replicas: 2 # change it together with SHARDS below
  serviceName: heat-twin
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: heat-twin
  template:
    metadata:
      labels:
        app.kubernetes.io/name: heat-twin
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: twin
          image: heat-twin:0.1.0 # push it to your registry, and name it here
          args: [run, /etc/heat-twin/plant.toml, --data, /data, --listen, "0.0.0.0:8080", --shard, "$(SHARD)/$(SHARDS)"]
          env:
            - name: SHARDS
              value: "2"
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          envFrom:
            - secretRef: { name: heat-twin } # HEAT_TWIN_TOKEN, and the ${NAME}s of the plant file
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          # A restart mends no source, so only readiness looks at those.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: plant, mountPath: /etc/heat-twin, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: plant
          configMap: { name: heat-twin }
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce] # block storage: SQLite is not safe on a network file system
        resources:
          requests: { storage: 20Gi }
