import { defineCase, program } from '../harness.js';

export default defineCase({
  title: 'Importing the package',
  rounds: 15,
  contenders: {
    rxjs: () => program('import', 'rxjs', 'Subject'),
    'processor-thread': () => program('import', 'processor-thread', 'ProcessorThread'),
  },
  targets: [{ label: 'time over rxjs alone', value: (m) => m['processor-thread'].ms / m.rxjs.ms, atMost: 2 }],
});
