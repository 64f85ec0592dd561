import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { taskChain, type TaskContext } from 'processor-thread';

const FOLDER = 'out/tasks/posts';

export class Post {
  static find(id: number): Post {
    const { title, body, state } = JSON.parse(readFileSync(`${FOLDER}/${id}.json`, 'utf8'));
    return new Post(id, title, body, state);
  }

  constructor(
    readonly id: number,
    readonly title: string,
    readonly body: string,
    public state = 'new',
  ) {}

  save(state = this.state): void {
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(`${FOLDER}/${this.id}.json`, JSON.stringify({ ...this, state }));
  }

  draft() {
    this.save('drafted');
  }

  review() {
    return this.body.includes('TODO') ? { ok: false, message: 'the body is not finished' } : true;
  }

  publish({ report }: TaskContext) {
    this.save('published');
    report.url = `/posts/${this.id}`;
    return { message: `at ${report.url}` };
  }
}

export default taskChain('post', { load: Post.find })
  .task('draft')
  .task('review')
  .task('publish')
  .task(
    'promote',
    (post, { report }) => {
      if (post.title.length > 30) throw new Error('the title is too long for the front page');
      return { message: `"${post.title}" links to ${report.url}` };
    },
    // A post that cannot be promoted is still published.
    { requiredReport: ['url'], onError: () => true },
  );
