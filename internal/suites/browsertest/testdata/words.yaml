tasks:
  - {name: speak, command: [echo, one, two, three], outputs: [count]}
  - {name: count, command: [sh, -c, "wc -w <in/speak"], format: json}
