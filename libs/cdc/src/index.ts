export { ChangeEventReader, formatOfEvent } from './reader.js';
