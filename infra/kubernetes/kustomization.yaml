# kubectl apply -k infra/kubernetes. It needs the Dask Kubernetes operator: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: velproj
resources:
  - settings.yaml
  - dask-cluster.yaml
  - prefect-worker.yaml
  - network-policy.yaml
images:
  - name: velproj
    newName: registry.example.org/velproj  # where you pushed the image
    newTag: "0.1.0"
