"""What every other folder needs: errors and careful file handling."""
