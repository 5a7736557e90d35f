export {
  decodeBitmap32,
  encodeBitmap32,
  RoaringBitmap32,
} from './bitmaps/bitmap.js';
export { validateBitmap32 } from './bitmaps/portable-format.js';
export { createMerger, type Merger } from './merger.js';
export { type Overlay, overlayOf } from './overlay.js';
export { opRefusal, retractionRefusal } from './retraction.js';
export { createTombstoneMerger, type Tombstone, type TombstoneMerger } from './tombstones.js';
export { createWriteChecker } from './write-checker.js';
export { createWriteReader } from './write-reader.js';
