apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: slotwise
spec:
  replicas: 3
  serviceName: slotwise-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: slotwise}
  template:
    metadata:
      labels: {app.kubernetes.io/name: slotwise}
    spec:
      enableServiceLinks: false  # They would set SLOTWISE_PORT.
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: slotwise}
      initContainers:
        - name: copy-kernels  # Numba ignores a cache that it cannot write to.
          image: slotwise:0.1.0
          command: [cp, -R, /var/cache/slotwise/., /cache]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kernels, mountPath: /cache}
      containers:
        - name: slotwise
          image: slotwise:0.1.0
          envFrom:
            - secretRef: {name: slotwise}
          env:
            - name: SLOTWISE_STORE  # Required, so that no pod falls back on the image's SQLite.
              valueFrom:
                secretKeyRef: {name: slotwise, key: SLOTWISE_STORE}
          ports:
            - {name: http, containerPort: 8000}
            - {name: lane, containerPort: 8001}
          startupProbe:  # Five minutes, for a start that has to compile the kernels.
            httpGet: {path: /readyz, port: http}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:  # No CPU limit: throttling would make slots late.
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kernels, mountPath: /var/cache/slotwise}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: kernels, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: slotwise
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: slotwise}
---
apiVersion: v1
kind: Service
metadata:
  name: slotwise-pods
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: slotwise}
  ports: [{name: http, port: 8000}, {name: lane, port: 8001}]
---
# A service for each pod: nginx looks its upstreams up once, and a pod's own address changes.
# The lane does not pass through nginx, so its clients connect to these too.
apiVersion: v1
kind: Service
metadata:
  name: slotwise-0
spec:
  selector: {statefulset.kubernetes.io/pod-name: slotwise-0}
  ports: [{name: http, port: 8000}, {name: lane, port: 8001}]
---
apiVersion: v1
kind: Service
metadata:
  name: slotwise-1
spec:
  selector: {statefulset.kubernetes.io/pod-name: slotwise-1}
  ports: [{name: http, port: 8000}, {name: lane, port: 8001}]
---
apiVersion: v1
kind: Service
metadata:
  name: slotwise-2
spec:
  selector: {statefulset.kubernetes.io/pod-name: slotwise-2}
  ports: [{name: http, port: 8000}, {name: lane, port: 8001}]
