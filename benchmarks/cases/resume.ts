import { defineCase, program } from '../harness.js';
import { FOLDER, ordersCsv } from '../orders.js';

const resume = (step: string) => program('resume', step, ordersCsv(1_000_000), `${FOLDER}/resume.db`);

export default defineCase({
  title: 'Reaching row 900,001 of a 1M-row CSV',
  contenders: {
    'parsing from the top': () => resume('fromTheTop'),
    'run resumed at 90%': () => resume('stop').then(() => resume('resume')),
  },
  targets: [
    {
      label: 'time over parsing',
      value: (m) => m['run resumed at 90%'].ms / m['parsing from the top'].ms,
      atMost: 0.25,
    },
  ],
});
