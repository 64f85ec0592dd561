import { isError, isProcessorError, messageOf } from '../../../lib/support/errors.js';

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

/** Says what the SDK's error means. An answer to HEAD has no body, so the SDK calls every one "UnknownError". */
export function explain(cause: unknown): Error {
  if (isProcessorError(cause)) return cause;
  const { name } = cause as Error;
  const status = statusOf(cause);
  const said = /^Unknown(Error)?$/.test(messageOf(cause)) ? '' : `: ${messageOf(cause).replace(/\.$/, '')}`;
  const failure = (message: string): Error => new Error(message, { cause });
  if (name === 'CredentialsProviderError') {
    const advice = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.';
    return failure(`there are no AWS credentials${said}. ${advice}`);
  }
  if (name === 'NoSuchBucket') return failure('there is no such bucket. Check its name, and the endpoint.');
  if (name === 'InvalidObjectState') return failure('the object is archived. Restore it in S3 first.');
  if (status === 403) {
    // Only HEAD has no message, and S3 tells nobody who may not list a bucket that an object is missing.
    const hint = said ? '' : ' Without s3:ListBucket, that is also its answer for an object that is not there.';
    return failure(`S3 denied access${said}. Check the credentials, and what they may do.${hint}`);
  }
  if (status && status >= 300) return failure(`S3 answered ${status}${said}`);
  return isError(cause) ? cause : failure(messageOf(cause));
}

export function explained<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(explain(error)));
}
