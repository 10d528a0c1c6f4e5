#!/bin/bash
# Brings an archive up to date, then checks it against its source, on the cores and memory of one allocation.
#
#     sbatch nightly.sbatch SOURCE ARCHIVE
#
# JIREI names the command where it is not on the PATH. Flags given to sbatch override the lines below.
#
#SBATCH --job-name=jirei-nightly
#SBATCH --dependency=singleton
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=08:00:00
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

source=${1:?usage: sbatch nightly.sbatch SOURCE ARCHIVE}
archive=${2:?usage: sbatch nightly.sbatch SOURCE ARCHIVE}
jirei=${JIREI:-jirei}

# At the time limit Slurm sends SIGTERM to every process. The shell stays until jirei has freed the archive's lock.
trap : TERM

"$jirei" compress "$source" "$archive"
status=$?

# After status 1 some files have failed, and the log names them. The rest still deserve their check.
if [ "$status" -le 1 ]; then
    "$jirei" verify "$archive" --against "$source" || status=$?
fi
exit "$status"
