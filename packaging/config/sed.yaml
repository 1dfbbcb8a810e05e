# Settings of coppice-sed.service. For all of them, run: coppice sed --help
#
# Set token, and run: sudo systemctl enable --now coppice-sed
# Every user of the grid can then run programs on this machine, as task_user.

# This holds the SeD's identity, its data and its tasks' files. Removing or purging the package leaves it.
state_dir: /var/lib/coppice/sed

# From: coppice token create --role sed. Only the first start needs it.
#token: TOKEN

# The default is the host's name with -sed. It is fixed after the first start.
#name: gpu-1
# The agent or master to attach to. By default the masters choose.
#parent: rack-1
# The port is for both TCP and UDP, and by default a free one. If it is closed, traffic is relayed.
#listen: ":7442"

# What the grid may use. The default is the whole machine, with a slot for each core.
#slots: 4
#cores: 4
#memory: 16GiB
#labels: {gpu: a100, site: lab}

#task_user: nobody

# The time for last checkpoints when the SeD stops. For more than 50s, also raise TimeoutStopSec
# with: sudo systemctl edit coppice-sed
#stop_grace: 25s

#log_level: info
