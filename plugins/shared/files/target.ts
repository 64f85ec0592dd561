/** Where a finished file goes. Making one opens nothing. */
export interface Target {
  /** Names the file in errors and reports, with no secrets. */
  readonly name: string;
  /** The same for every spelling of the name, and through links. */
  canonicalName(): string;
  /** A local path, the same in every process. Work files take their names from it. Makes its folder. */
  workPath(): Promise<string>;
  /** Gives a finished local file the target's name in one step, and consumes it. */
  put(file: string): Promise<void>;
  /** Whether the target is there and has this content. */
  holds(digest: FileDigest): Promise<boolean>;
  remove(): Promise<void>;
}

/** A folder, or a prefix, of targets. */
export interface TargetFolder {
  readonly name: string;
  file(name: string): Target;
  /** The names of the files in it. */
  list(): Promise<string[]>;
}

export interface FileDigest {
  readonly bytes: number;
  readonly sha256: string;
}

/** A finished part, as the manifest lists it. */
export interface Part {
  /** Its name in the folder. */
  readonly file: string;
  readonly rows: number;
  readonly bytes: number;
  readonly sha256: string;
}
