"""What a few calls can tell about F: linearity, curvature, scale and roughness."""
