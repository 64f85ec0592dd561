import { aBoolean, anObject, aString, rule, textLike, type Rules } from '../../../lib/support/check-options.js';

export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

/** Whatever is left out comes from the environment and the AWS configuration files, as in any use of the SDK. */
export interface S3Options {
  /** The URL of an S3-compatible server. An old SDK may not read `endpoint_url` from a profile. */
  readonly endpoint?: string;
  /** Default: the SDK's, or `us-east-1`. A bucket in another region is followed there, unless the SDK is old. */
  readonly region?: string;
  readonly credentials?: S3Credentials | (() => Promise<S3Credentials>);
  /** Puts the bucket in the path, and not in the host name. Default: whether there is an endpoint. */
  readonly forcePathStyle?: boolean;
  /** Your own `S3Client`, in place of the four options above. It keeps its own timeouts. */
  readonly client?: { send(command: never): unknown };
  /** More parameters for each object that is written, such as `ServerSideEncryption` or `StorageClass`. */
  readonly upload?: Readonly<Record<string, unknown>>;
  /** Where files are spooled until they are whole. Default: a folder in the temp folder. */
  readonly workFolder?: string;
}

export const s3Rules: Rules<S3Options> = {
  endpoint: textLike(/^https?:\/\/./, 'an http: or https: URL'),
  region: aString,
  // The SDK checks the fields. An error from here would show them.
  credentials: rule('an object or a function', (value) => anObject.accepts(value) || typeof value === 'function'),
  forcePathStyle: aBoolean,
  client: rule('an S3Client', (value) => typeof (value as S3Options['client'])?.send === 'function'),
  upload: anObject,
  workFolder: aString,
};
