# Both feeds receive every trade, and the calculator counts it once. Each feed has its own volume for its
# spool, which holds trades while Redis is down.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tickdex-feeds
spec:
  replicas: 2
  serviceName: tickdex-feeds
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: tickdex, role: feeds}
  template:
    metadata:
      labels: {app: tickdex, role: feeds}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: tickdex, role: feeds}
      containers:
        - name: tickdex
          image: tickdex
          args: [serve, --role, feeds, --config, /etc/tickdex/tickdex.toml, --data-dir, /data]
          envFrom:
            - secretRef: {name: tickdex-environment}
          ports:
            - {name: http, containerPort: 8750}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/tickdex, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: config
          projected:
            sources:
              - configMap: {name: tickdex}
              - secret: {name: tickdex-keys}
  minReadySeconds: 30
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: tickdex-feeds
spec:
  clusterIP: None
  selector: {app: tickdex, role: feeds}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickdex-feeds
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tickdex, role: feeds}
