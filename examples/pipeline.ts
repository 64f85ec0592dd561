// Joins flights from two sources to their airports, routes them to two tables, and keeps the bad rows in a file.
import { rmSync } from 'node:fs';
import { pipeline, ProcessorThread } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { jsonSource } from 'processor-thread/plugins/json';
import { sqliteDestination } from 'processor-thread/plugins/sqlite';
import { failOnBlanks, lookup, parseDates, parseNumbers, pick } from 'processor-thread/plugins/transforms';
import { dataset } from './support/dataset.js';

const database = 'out/flights.db';
const columns = ['date', 'origin', 'destination', 'delay'] as const;
const airports = csvSource(dataset('airports.csv'), { columns: ['iata', 'city'] });

// Made up, to show what is rejected: a day that does not exist, a delay that is no number, an unknown airport.
const corrections = [
  { date: '2001/03/31 09:15', origin: 'SEA', destination: 'SFO', delay: '42' },
  { date: '2001/02/31 10:00', origin: 'SEA', destination: 'SFO', delay: '3' },
  { date: '2001/03/01 11:30', origin: 'JFK', destination: 'LAX', delay: 'late' },
  { date: '2001/03/02 12:45', origin: '???', destination: 'ORD', delay: '0' },
];

const job = pipeline('flights')
  .preProcess(() => rmSync(database, { force: true }))
  .source(jsonSource(dataset('flights-2k.json'), { columns }))
  .source(corrections)
  .transform(pick(columns))
  .transform(parseDates('date', { format: 'yyyy/MM/dd HH:mm' }))
  .transform(parseNumbers('delay', { as: 'integer' }))
  .transform(failOnBlanks(['date', 'delay']))
  .transform(lookup(airports, { on: { origin: 'iata' }, take: { origin_city: 'city' } }))
  .destination(sqliteDestination(database, { table: 'on_time' }), (flight) => (flight.delay < 15 ? flight : null))
  .destination(sqliteDestination(database, { table: 'delayed' }), (flight) => (flight.delay < 15 ? null : flight))
  .rejects(csvDestination('out/flights-rejected.csv'))
  .screen('every flight is accounted for', ({ read, written, rejected }) => read === written + rejected);

const { result } = await new ProcessorThread(job).runSuccessive();

console.log(`Read ${result?.read} flights.`);
for (const { name, written } of result?.destinations ?? []) console.log(`Wrote ${written} to ${name}.`);
for await (const { index, error } of csvSource('out/flights-rejected.csv'))
  console.log(`Rejected row ${index}: ${error}`);
