export { herokuDyno, type HerokuDynoOptions } from './heroku-dyno.js';
