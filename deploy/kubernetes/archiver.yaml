# One archiver is enough. While it is down, Redis keeps everything that has not been archived.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickdex-archiver
spec:
  replicas: 1
  selector:
    matchLabels: {app: tickdex, role: archiver}
  template:
    metadata:
      labels: {app: tickdex, role: archiver}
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
            matchLabels: {app: tickdex, role: archiver}
      containers:
        - name: tickdex
          image: tickdex
          args: [serve, --role, archiver, --config, /etc/tickdex/tickdex.toml, --data-dir, /data]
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
            requests: {cpu: 250m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/tickdex, readOnly: true}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: config
          projected:
            sources:
              - configMap: {name: tickdex}
              - secret: {name: tickdex-keys}
