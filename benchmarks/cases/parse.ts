import { defineCase, peakMemory, timeOver, wholeProgram } from '../harness.js';
import { ordersCsv, SIZE, writing } from '../orders.js';

const contender = (steps: string) => writing('csv', (path) => wholeProgram('transform', steps, ordersCsv(), path));

export default defineCase({
  title: `${SIZE}, CSV to CSV with parseNumbers on two columns and parseDates on one`,
  contenders: { 'pipeline without them': contender('none'), 'pipeline with them': contender('parse') },
  targets: [timeOver('pipeline with them', 'pipeline without them', 1.5), peakMemory('pipeline with them')],
});
