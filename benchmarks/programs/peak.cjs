const { existsSync, readFileSync } = require('node:fs');

/** On Linux `maxRSS` starts from the size of the parent process. */
function peakKibibytes() {
  if (!existsSync('/proc/self/status')) return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}

module.exports = () => (peakKibibytes() * 1024) / 1e6;
