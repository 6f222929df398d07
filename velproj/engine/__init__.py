"""What runs a stage: blocks, records, input files and the cluster. It knows no oceanography."""
