export { PermanentError, ProcessorError } from './lib/errors.js';
