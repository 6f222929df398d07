"""What the layers share. Nothing here imports another part of velproj."""
