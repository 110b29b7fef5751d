# Add replicas to serve more subscribers. Each webhook and close file destination is served by one at a time.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickdex-publisher
spec:
  replicas: 2
  selector:
    matchLabels: {app: tickdex, role: publisher}
  template:
    metadata:
      labels: {app: tickdex, role: publisher}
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
            matchLabels: {app: tickdex, role: publisher}
      containers:
        - name: tickdex
          image: tickdex
          args: [serve, --role, publisher, --config, /etc/tickdex/tickdex.toml, --data-dir, /data]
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
          # This does not use /readyz, since history and status must stay reachable while a calculator is down.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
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
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: config
          projected:
            sources:
              - configMap: {name: tickdex}
              - secret: {name: tickdex-keys}
---
apiVersion: v1
kind: Service
metadata:
  name: tickdex
spec:
  selector: {app: tickdex, role: publisher}
  ports:
    - {name: http, port: 8750, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickdex-publisher
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tickdex, role: publisher}
