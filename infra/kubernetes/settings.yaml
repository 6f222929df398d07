apiVersion: v1
kind: Namespace
metadata:
  name: velproj
---
# The pods' identity. Bind it to a cloud role that may use the bucket, or else create the secret velproj-keys.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: velproj
automountServiceAccountToken: false
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: velproj
data:
  VELPROJ_CONFIG: s3://your-bucket/chesapeake.toml
  VELPROJ_SCHEDULER: tcp://velproj-scheduler:8786
  PREFECT_API_URL: http://prefect-server.prefect:4200/api
  AWS_DEFAULT_REGION: us-east-1
