#!/usr/bin/env bash
#SBATCH --job-name=tiledforest
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#
# The scheduler and the extraction run in this job, and the workers in jobs of their own.
# With tiledforest's environment active, from this folder:
#   sbatch extract.sbatch --jobs 20 dtm.tif -o network.gpkg
# After a time limit, submit the same line again: the run goes on from its checkpoints.
exec python "$SLURM_SUBMIT_DIR/extract.py" "$@"
