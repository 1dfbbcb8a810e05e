# Settings of coppice-agent.service. For all of them, run: coppice agent --help
#
# Set token, and run: sudo systemctl enable --now coppice-agent

# This holds the agent's identity. Removing or purging the package leaves it.
state_dir: /var/lib/coppice/agent

# From: coppice token create --role agent. Only the first start needs it.
#token: TOKEN

# SeDs give this as their parent. It is fixed after the first start.
#name: rack-1
# The agent or master above this one. By default the masters choose.
#parent: site-1

# The port is for both TCP and UDP, and by default a free one. The nodes below must reach it.
#listen: ":7441"
#advertise: rack-1.example.org

#log_level: info
