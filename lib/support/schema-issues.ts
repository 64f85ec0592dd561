import type { StandardSchemaV1 } from '@standard-schema/spec';

/** As in `year: Expected a number; name: Required`. */
export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  return issues
    .map(({ path = [], message }) => {
      const place = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
      return place ? `${place}: ${message}` : message;
    })
    .join('; ');
}
